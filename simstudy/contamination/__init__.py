"""Built-in contamination schemes, for any model whose responses are numbers.

Each alters a share `epsilon`, or a `count`, of randomly chosen rows.
"""

from simstudy.contamination.schemes import (
    cellwise,
    gross_errors,
    leverage,
    missing,
    point_mass,
    transposition,
)

__all__ = ["cellwise", "gross_errors", "leverage", "missing", "point_mass", "transposition"]
