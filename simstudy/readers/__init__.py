"""Users' files as text and tables."""
