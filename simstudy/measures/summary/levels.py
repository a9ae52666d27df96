"""Whether a coverage or an error rate is off its nominal level."""

import math
from functools import lru_cache
from statistics import NormalDist

from simstudy.measures.uncertainty import Measured

_TAIL = 0.025
# To be kept from the marks, a method must exceed its level by a tenth, on stronger evidence.
_TOLERATED, _CLEAR_TAIL = 1.1, 0.01


@lru_cache(maxsize=4096)
def _tails(events: int, count: int, chance: float) -> tuple[float, float]:
    """The binomial chances of so few events and of so many, if either may be small."""
    if abs(events - count * chance) <= 1.5 * math.sqrt(count * chance * (1 - chance)):
        return 1.0, 1.0  # spares most tables the import
    from scipy.special import bdtr, bdtrc

    return bdtr(events, count, chance), bdtrc(events - 1, count, chance)


def _is_above(rate: Measured, level: float, tail: float, counted: bool) -> bool:
    if rate.n_used < 2 or not rate.value > level:
        return False
    if counted:
        return bool(_tails(round(rate.value * rate.n_used), rate.n_used, level)[1] <= tail)
    return bool(rate.value - level > NormalDist().inv_cdf(1 - tail) * rate.mcse)


def is_off_nominal(share: float, count: int, nominal: float) -> bool:
    return count > 1 and bool(min(_tails(round(share * count), count, nominal)) <= _TAIL)


def is_above(rate: Measured, bound: float, counted: bool) -> bool:
    """By the exact binomial test for a rate that is `counted`, else by its Monte Carlo error."""
    return _is_above(rate, bound, _TAIL, counted)


def is_clearly_above(rate: Measured, level: float, counted: bool = True) -> bool:
    return _is_above(rate, _TOLERATED * level, _CLEAR_TAIL, counted)
