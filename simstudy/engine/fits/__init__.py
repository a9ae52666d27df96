"""Applying a method to a batch, and reading what it returns."""
