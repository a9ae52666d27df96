"""The comparison with a printed table."""
