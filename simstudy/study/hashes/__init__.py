"""What counts as the same function."""
