"""Performance measures, their Monte Carlo errors, and the comparison with print."""
