"""What belongs to the five papers: printed values, data sets, exact tables and figures."""
