"""What belongs to the five papers: printed values, exact tables and figures."""
