"""From fits to the marked rows of the summary."""
