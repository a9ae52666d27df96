"""Estimators for binary regression, one family a file."""
