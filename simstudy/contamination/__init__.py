"""Built-in contamination schemes, for any model that gives a design matrix and 0/1 responses."""

from simstudy.contamination.schemes import leverage, point_mass, transposition

__all__ = ["leverage", "point_mass", "transposition"]
