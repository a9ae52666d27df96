"""Calling a built-in estimator on one data set."""
