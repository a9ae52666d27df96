"""Estimates that another program computed."""
