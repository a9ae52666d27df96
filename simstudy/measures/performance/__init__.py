"""The built-in measures.

Name them in a study, with any options: `measures={"bias": {}, "coverage": {"level": 0.9}}`. The
study supplies their first argument, the `Estimates`. Each returns one term for each replication,
to be averaged; or a value with its Monte Carlo error; or None where it does not apply.
"""

from simstudy.measures.performance import (  # noqa: F401 (each declares its measures)
    accuracy,
    comparisons,
    intervals,
    outcomes,
    rejections,
    whole_fits,
)
from simstudy.measures.traits import BUILT_IN

globals().update(BUILT_IN)
__all__ = sorted(BUILT_IN)
