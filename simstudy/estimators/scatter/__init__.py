"""Robust location, scatter and distances."""
