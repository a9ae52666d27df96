"""Whether two series of fits are the same, and whether that could be by chance."""

import numpy as np

from simstudy.core.extras import is_text
from simstudy.core.fit import FIELDS
from simstudy.core.fits import Fits

# Different tests can decide alike. This many of the rarer decision, all shared, are too many.
ENOUGH_VARIETY = 100


def _columns(fits: Fits) -> dict[str, np.ndarray]:
    return fits.arrays(FIELDS) | {f"extra {name}": own for name, own in fits.extra.items()}


def same_fits(one: Fits, other: Fits) -> bool:
    """In every number and text that they hold."""
    if not np.array_equal(one.estimate[:1], other.estimate[:1], equal_nan=True):
        return False
    ours, theirs = _columns(one), _columns(other)
    return ours.keys() == theirs.keys() and all(
        np.array_equal(own, theirs[key], equal_nan=not (is_text(own) or is_text(theirs[key])))
        for key, own in ours.items()
    )


def variety(fits: Fits) -> int:
    """How much it says that others are the same: little for a few values, nothing for one."""
    most = 0
    for values in _columns(fits).values():
        if not is_text(values):
            for column in values.reshape(len(fits), -1).T[:10]:
                counts = np.unique(column[np.isfinite(column)], return_counts=True)[1]
                unusual = counts.sum() - counts.max(initial=0)
                most = max(most, unusual * (1 if len(counts) <= 2 else 12))
    return most
