"""Monte Carlo errors that do not assume normal estimates. NaN terms are left out throughout."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

# On a small cell, the Python wrappers of mean() and var() cost more than their arithmetic.
_sum = np.add.reduce

_REACH = 2  # standard errors, on each side of a quantile, from which its error is read
_FEWEST_LEVELS = 4  # distinct values within that reach, for a quantity to pass as continuous


class Measured(NamedTuple):
    """A measure's value.

    Attributes:
        influence: Each replication's share in the value's error; the squares sum to `mcse` squared
            at most. Two values from the same samples are compared through these.
    """

    value: float
    mcse: float
    n_used: int
    influence: np.ndarray | None = None

    def times(self, factor: float) -> "Measured":
        influence = None if self.influence is None else self.influence * factor
        return Measured(self.value * factor, self.mcse * abs(factor), self.n_used, influence)


UNDEFINED = Measured(math.nan, math.nan, 0)


def _has_gaps(*terms: np.ndarray) -> bool:
    return any(np.count_nonzero(np.isnan(term)) for term in terms)


def _on_known(measure: Callable[..., Measured], *terms: np.ndarray) -> Measured:
    """The measure where no term is NaN. The other replications have no influence."""
    known = np.logical_and.reduce(~np.isnan(terms))
    measured = measure(*(term[known] for term in terms))
    if measured.influence is None:
        return measured
    influence = np.zeros(len(known))
    influence[known] = measured.influence
    return measured._replace(influence=influence)


def mean_of(terms: np.ndarray) -> Measured:
    n, total = len(terms), _sum(terms)
    if math.isnan(total) and _has_gaps(terms):
        return _on_known(mean_of, terms)
    if n < 2:
        return Measured(total if n else math.nan, math.nan, n)
    influence = (terms - total / n) * (n * (n - 1)) ** -0.5
    return Measured(total / n, math.sqrt(_sum(influence * influence)), n, influence)


def never_certain(share: Measured) -> Measured:
    """A share of 0 or 1 gets the error that one exception would have given it, 1 / (n + 1)."""
    if share.mcse == 0 and share.value in (0, 1):
        return share._replace(mcse=1 / (share.n_used + 1))
    return share


def share_of(event: np.ndarray, known: np.ndarray) -> Measured:
    """A proportion with its binomial error."""
    if not (n := int(np.count_nonzero(known))):
        return UNDEFINED
    share = np.count_nonzero(event & known) / n
    mcse = math.sqrt(share * (1 - share) / n) if n > 1 else math.nan
    return never_certain(Measured(share, mcse, n, (event - share) * known / n))


def _error_among_ties(terms: np.ndarray, value: float, prob: float, unit: float) -> float:
    """The least error whose multiples hold the order statistics as many standard errors away.

    A discrete quantile is nearly always exact, and otherwise wrong by a whole step. This error is
    half a step while the next value is within reach, and shrinks as that value recedes.
    """
    ordered = np.sort(terms)
    distance = np.abs(np.arange(len(terms)) / (len(terms) - 1) - prob) / unit
    steps = np.abs(ordered - value)
    nearest = [np.flatnonzero(ordered < value)[-1:], np.flatnonzero(ordered > value)[:1]]
    chosen = np.concatenate([*nearest, np.flatnonzero(distance <= _REACH)])
    return float(np.max(steps[chosen] / np.maximum(distance[chosen], _REACH)))


def is_too_far_out(prob: float, count: int) -> bool:
    """Whether too few of so many terms lie beyond a quantile to show its error."""
    return _REACH * math.sqrt(prob * (1 - prob) / count) > min(prob, 1 - prob)


def quantile_of(terms: np.ndarray, prob: float) -> Measured:
    """The error is a quarter of the distribution-free interval of two standard errors a side.

    There is none if that interval runs off the end of the terms.
    """
    if _has_gaps(terms):
        return _on_known(partial(quantile_of, prob=prob), terms)
    if not (n := len(terms)):
        return UNDEFINED
    unit = math.sqrt(prob * (1 - prob) / n)
    reach = _REACH * unit
    low, value, high = np.quantile(terms, [max(prob - reach, 0), prob, min(prob + reach, 1)])
    if math.isnan(value):  # interpolated next to an infinite term
        ends = [np.quantile(terms, prob, method=side) for side in ("lower", "higher")]
        return Measured(sum(ends) / 2, math.nan, n)
    if is_too_far_out(prob, n):
        return Measured(value, math.nan, n)
    mcse = (high - low) / (2 * _REACH)
    within = terms[(low <= terms) & (terms <= high)]
    if len(np.unique(within)) < min(_FEWEST_LEVELS, len(within) / 2):
        mcse = _error_among_ties(terms, value, prob, unit)
    # A quantile follows the signs of its terms only up to a remainder (Bahadur, 1966), whose
    # variance is about 0.8 / (n unit) of the whole.
    explained = max(1 - 0.8 / (n * unit), 0)
    signs = (np.sign(terms - value) + 2 * prob - 1) * (terms != value) / (2 * n * unit)
    return Measured(value, mcse, n, signs * mcse * math.sqrt(explained))


def median_of(terms: np.ndarray) -> Measured:
    return quantile_of(terms, 0.5)


def ratio_of_independent(top: Measured, bottom: Measured) -> Measured:
    ratio = np.divide(top.value, bottom.value)
    mcse = np.hypot(top.mcse, ratio * bottom.mcse) / abs(bottom.value)
    return Measured(ratio, mcse, min(top.n_used, bottom.n_used))


def jackknife(function: Callable[..., Any], *terms: np.ndarray) -> Measured:
    """`function(count, *means)` of the terms' means, with its leave-one-out error."""
    if _has_gaps(*terms):
        return _on_known(partial(jackknife, function), *terms)
    n, totals = len(terms[0]), [_sum(term) for term in terms]
    if n == 0:
        return UNDEFINED
    value = function(np.float64(n), *[total / n for total in totals])
    if n < 3:
        return Measured(value, math.nan, n)
    means = [(total - term) / (n - 1) for total, term in zip(totals, terms, strict=True)]
    left_out = function(n - 1, *means)
    centred = _sum(left_out) / n - left_out
    mcse = np.sqrt((n - 1) * (_sum(centred * centred) / n))
    centred *= math.sqrt((n - 1) / n)
    return Measured(value, mcse, n, centred)


def support(influence: np.ndarray) -> float:
    """How many replications an error in effect rests on (Satterthwaite, 1946).

    That is a third of them for a mean of normal terms, the number of events for a small share, and
    only a few under heavy tails. The error is itself known to about 1 / (2 sqrt(support)).
    """
    if not (largest := np.max(np.abs(influence), initial=0)) > 0:
        return 1.0
    squares = (influence / largest) ** 2
    return float(_sum(squares) ** 2 / _sum(squares * squares))


def scale_of_share(value: float, mcse: float, count: int) -> int | None:
    """1 or 100 if the value is a share of `count` events or a percentage of them, else None.

    A share is known by its binomial error, so that a user's mean of True and False is one too.
    """
    for scale in (1, 100):
        share, error = value / scale, mcse / scale
        if count > 1 and 0 <= share <= 1 and abs(share * count - round(share * count)) < 1e-6:
            variances = [share * (1 - share) / n or (count + 1) ** -2 for n in (count, count - 1)]
            if any(math.isclose(error**2, variance) for variance in variances):
                return scale
    return None
