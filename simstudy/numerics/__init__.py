"""Compiled building blocks. Matrices of data are (column, row); outputs are passed in."""
