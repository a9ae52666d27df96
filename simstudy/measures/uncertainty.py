"""Monte Carlo errors that do not assume normal estimates. NaN terms are left out throughout."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Measured(NamedTuple):
    value: float
    mcse: float
    n_used: int


def mean_of(terms: np.ndarray) -> Measured:
    terms = terms[~np.isnan(terms)]
    n = len(terms)
    if n < 2:
        return Measured(terms[0] if n else math.nan, math.nan, n)
    return Measured(terms.mean(), terms.std(ddof=1) / math.sqrt(n), n)


def share_of(event: np.ndarray, known: np.ndarray) -> Measured:
    """A proportion with its binomial error."""
    n = int(known.sum())
    share = event[known].mean() if n else math.nan
    return Measured(share, math.sqrt(share * (1 - share) / n) if n > 1 else math.nan, n)


def median_of(terms: np.ndarray) -> Measured:
    """The error is half the gap between the quantiles 1/2 -+ 1/sqrt(n), over two."""
    terms = terms[~np.isnan(terms)]
    n = len(terms)
    if n < 4:
        return Measured(float(np.median(terms)) if n else math.nan, math.nan, n)
    low, middle, high = np.quantile(terms, [0.5 - n**-0.5, 0.5, 0.5 + n**-0.5])
    return Measured(middle, (high - low) / 4, n)


def jackknife(function: Callable[..., Any], *terms: np.ndarray) -> Measured:
    """`function(count, *means)` of the terms' means, with its leave-one-out error."""
    known = ~np.isnan(terms).any(axis=0)
    n = int(known.sum())
    if n == 0:
        return Measured(math.nan, math.nan, 0)
    usable = [term[known] for term in terms]
    value = function(np.float64(n), *(term.mean() for term in usable))
    if n < 3:
        return Measured(value, math.nan, n)
    left_out = function(n - 1, *((term.sum() - term) / (n - 1) for term in usable))
    return Measured(value, math.sqrt((n - 1) * np.var(left_out)), n)
