"""Estimators of linear and of log-linear regression."""
