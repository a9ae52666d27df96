"""Which methods are best in a cell, and which coverages and sizes are off their nominal level."""

import math
from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

import numpy as np

from simstudy.measures.estimates import Estimates
from simstudy.measures.goals import Better, Goal
from simstudy.measures.uncertainty import Measured

ERROR_RATE = 0.05
BEST_RULE = (
    "Methods are compared with the best in their cell by paired tests over the replications, "
    "two-sided at 5% with Bonferroni's correction for all pairs of methods."
)
NOMINAL_RULE = (
    "A coverage or size is off its nominal level if an exact two-sided binomial test rejects that "
    "level at 5%, so up to 1 in 20 is marked by chance."
)

_MAX_BLOCKS = 4096
# A difference this small against the Monte Carlo error is that of a solver's tolerance.
_RESOLUTION = 0.01

Mark = Literal["best", "tied", ""]


class Marking(NamedTuple):
    """How to read a row of the summary; docs/measures.md describes the fields."""

    better: Better = ""
    target: float | None = None
    nominal: float | None = None
    percent: bool = False
    reference: str = ""
    mark: Mark = ""
    off_nominal: bool = False


class Score(NamedTuple):
    """A value, with its error split into what it can share with others and what it cannot.

    For a stack, each field has a last axis of cells.

    Attributes:
        shared: The replications' influences, summed in blocks if they are many.
        own: The rest of the variance.
    """

    value: Any
    n_used: Any
    shared: Any
    own: Any


def score(measured: Measured, estimates: Estimates) -> Score:
    value, mcse, n_used, influence = measured
    drawn, usable = estimates.n_drawn, estimates.replication
    if influence is None or len(influence) not in (drawn, len(usable)):
        return Score(value, n_used, 0.0, mcse * mcse)
    own = np.maximum(mcse * mcse - np.add.reduce(influence * influence), (_RESOLUTION * mcse) ** 2)
    if len(influence) < drawn or drawn > _MAX_BLOCKS:
        numbers = usable if len(influence) < drawn else np.arange(drawn)
        influence = np.bincount(numbers % _MAX_BLOCKS, influence, min(drawn, _MAX_BLOCKS))
    return Score(value, n_used, influence, own)


def _critical_values(tail: float, replications: np.ndarray) -> Any:
    if replications.min() >= 200:  # t is then within 2% of it, and SciPy need not be imported
        return NormalDist().inv_cdf(1 - tail)
    from scipy.special import stdtrit

    counts, positions = np.unique(replications, return_inverse=True)
    quantiles = np.where(
        counts < 200, stdtrit(counts - 1, 1 - tail), NormalDist().inv_cdf(1 - tail)
    )
    return quantiles[positions].reshape(replications.shape)


def marks(scores: Sequence[Score], goal: Goal, cells: int = 1) -> np.ndarray:
    """The best of rival scores, and those that cannot be told from it, by rival and cell."""
    blocks = max(len(np.atleast_1d(one.shared)) for one in scores)
    value, n_used, own = np.empty((3, len(scores), cells))
    shared = np.zeros((len(scores), cells, blocks))
    for rival, one in enumerate(scores):
        value[rival], n_used[rival], own[rival] = one.value, one.n_used, one.own
        shared[rival] = np.transpose(one.shared)
    value -= goal.target or 0
    loss = {"closer": np.abs(value), "lower": value, "higher": -value}[goal.better]
    best = loss.argmin(axis=0), np.arange(cells)
    tail = ERROR_RATE / (len(scores) * (len(scores) - 1))
    critical = _critical_values(tail, np.minimum(n_used, n_used[best]))

    def is_clear(sign: int) -> np.ndarray:
        variance = ((shared + sign * shared[best]) ** 2).sum(axis=-1) + own + own[best]
        return np.abs(value + sign * value[best]) > critical * np.sqrt(variance)

    # |a| and |b| differ only if both a - b and a + b differ from zero.
    differs = is_clear(-1) & is_clear(1) if goal.better == "closer" else is_clear(-1)
    is_best = loss - loss[best] <= 1e-12 * np.abs(loss)
    return np.where(is_best, "best", np.where(differs, "", "tied"))


@lru_cache(maxsize=4096)
def is_off_nominal(share: float, count: int, nominal: float) -> bool:
    if count < 2:
        return False
    events = round(share * count)
    if abs(events - count * nominal) <= 1.5 * math.sqrt(count * nominal * (1 - nominal)):
        return False  # spares most tables the import
    from scipy.special import bdtr, bdtrc

    tail = min(bdtr(events, count, nominal), bdtrc(events - 1, count, nominal))
    return bool(tail <= ERROR_RATE / 2)
