"""What is missing, cut into tasks and run."""
