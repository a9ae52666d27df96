"""Which methods are best in a cell or cannot be told from it, and which are off their level."""

import math
from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from simstudy.measures.estimates import Estimates
from simstudy.measures.traits import Better, Goal
from simstudy.measures.uncertainty import Measured, support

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


def is_off_by_its_error(rate: Measured, nominal: float) -> bool:
    """For a rate that is no binomial count, such as a mean of several."""
    return bool(abs(rate.value - nominal) > NormalDist().inv_cdf(1 - _TAIL) * rate.mcse)


def is_above(rate: Measured, bound: float, counted: bool) -> bool:
    """By the exact binomial test for a rate that is `counted`, else by its Monte Carlo error."""
    return _is_above(rate, bound, _TAIL, counted)


def is_clearly_above(rate: Measured, level: float, counted: bool = True) -> bool:
    return _is_above(rate, _TOLERATED * level, _CLEAR_TAIL, counted)


Mark = Literal["best", "tied", ""]
Reason = Literal["size", "coverage", "error_rate", "failures", "tails", "null", ""]

ERROR_RATE = 0.05
BEST_RULE = (
    "Methods are compared with the best in their cell by paired tests over the replications, "
    "two-sided at 5% with Bonferroni's correction for all pairs of methods."
)
NOMINAL_RULE = (
    "A coverage or size is off its nominal level if an exact two-sided binomial test rejects that "
    "level at 5%, so up to 1 in 20 is marked by chance."
)
BOUND_RULE = (
    "An error rate that must be at most its level is off only if it is above it, by a one-sided "
    "test at 2.5%."
)
# Why a mark is withheld, for the legend of a table.
WITHHELD: dict[Reason, str] = {
    "size": "Not marked for {measures} where the size is clearly too high: {methods}.",
    "coverage": "Not marked for {measures} where the intervals clearly undercover: {methods}.",
    "error_rate": (
        "Not marked for {measures} where false discoveries clearly exceed their level: {methods}."
    ),
    "failures": (
        "Not marked for {measures} where the fits fail on samples unlike the rest: {methods}."
    ),
    "tails": (
        "Not marked for {measures} where a few extreme fits make the Monte Carlo error too large "
        "for a comparison: {methods}."
    ),
    "null": (
        "{measures} is not marked where it may be either a size or a power. The measure's "
        "null_value says which."
    ),
}

_MAX_BLOCKS = 4096
# A difference this small against the Monte Carlo error is that of a solver's tolerance.
_RESOLUTION = 0.01
# An error that is so many times its rival's, and rests on so few replications, shows no tie.
_SWAMPING, _FEW = 10, 12


class Marking(NamedTuple):
    """How to read a row of the summary; docs/measures.md describes the fields."""

    better: Better = ""
    target: float | None = None
    nominal: float | None = None
    percent: bool = False
    reference: str = ""
    mark: Mark = ""
    off_nominal: bool = False
    withheld: Reason = ""


class Score(NamedTuple):
    """A value, with its error split into what it can share with others and what it cannot.

    Attributes:
        shared: The replications' influences, summed in blocks if they are many; None if unknown.
        own: The rest of the variance.
    """

    value: float
    mcse: float
    n_used: int
    shared: np.ndarray | None
    own: float


def score(measured: Measured, estimates: Estimates, ranks: np.ndarray | None = None) -> Score:
    """`ranks` are the replications' numbers across cells, if those are not their positions."""
    value, mcse, n_used, influence = measured
    drawn, usable = estimates.n_drawn, estimates.replication
    if influence is None or len(influence) not in (drawn, len(usable)):
        return Score(value, mcse, n_used, None, mcse * mcse)
    own = max(mcse * mcse - np.add.reduce(influence * influence), (_RESOLUTION * mcse) ** 2)
    if len(influence) < drawn or drawn > _MAX_BLOCKS or ranks is not None:
        numbers = usable if len(influence) < drawn else np.arange(drawn)
        if ranks is not None:
            numbers, drawn = ranks[numbers], ranks[-1] + 1
        influence = np.bincount(numbers % _MAX_BLOCKS, influence, min(drawn, _MAX_BLOCKS))
    return Score(value, mcse, n_used, influence, own)


def loadings(scores: Sequence[Score]) -> np.ndarray:
    """A row of shared influences for each. Cells may differ in their numbers of replications."""
    shared = [() if each.shared is None else each.shared for each in scores]
    rows = np.zeros((len(scores), max(map(len, shared))))
    for row, own in zip(rows, shared, strict=True):
        row[: len(own)] = own
    return rows


def weighted_sum(scores: Sequence[Score], weights: Sequence[float] | np.ndarray) -> Score:
    weights = np.asarray(weights, float)
    shared, own = weights @ loadings(scores), float(weights**2 @ [each.own for each in scores])
    value, count = weights @ [each.value for each in scores], min(each.n_used for each in scores)
    mcse = math.sqrt(shared @ shared + own)
    return Score(float(value), mcse, count, shared if len(shared) else None, own)


@lru_cache(maxsize=1024)
def _critical_value(rivals: int, replications: int) -> float:
    tail = ERROR_RATE / (rivals * (rivals - 1))
    if replications >= 200:  # t is then within 2% of it, and SciPy need not be imported
        return NormalDist().inv_cdf(1 - tail)
    from scipy.special import stdtrit

    return stdtrit(replications - 1, 1 - tail)


def _differ(one: Score, best: Score, goal: Goal, rivals: int) -> bool:
    critical = _critical_value(rivals, min(one.n_used, best.n_used, 200))

    def is_clear(gap: float, sign: int) -> bool:
        if one.shared is None or best.shared is None:
            return abs(gap) > critical * math.hypot(one.mcse, best.mcse)
        joint = one.shared + best.shared if sign > 0 else one.shared - best.shared
        return abs(gap) > critical * math.sqrt(joint.dot(joint) + one.own + best.own)

    if not is_clear(one.value - best.value, -1):
        return False
    # |a| and |b| differ only if both a - b and a + b differ from zero.
    return goal.better != "closer" or is_clear(one.value + best.value - 2 * (goal.target or 0), 1)


def _swamps(one: Score, other: Score) -> bool:
    if one.mcse <= _SWAMPING * other.mcse or not other.mcse:
        return False
    return one.shared is None or support(one.shared) < max(min(_FEW, one.n_used / 8), 3)


def marks(
    scores: Sequence[Score], goal: Goal, flaws: Sequence[Reason]
) -> list[tuple[Mark, Reason]]:
    """For each rival its mark or, if it would have had one, why that is withheld.

    The best is chosen among the rivals without a flaw.
    """
    sign, target = -1 if goal.better == "higher" else 1, goal.target or 0
    losses = [abs(s.value - target) if goal.better == "closer" else sign * s.value for s in scores]
    eligible = [position for position, flaw in enumerate(flaws) if not flaw]
    if not eligible:
        return [("", flaw) for flaw in flaws]
    first = min(eligible, key=losses.__getitem__)
    best, found = scores[first], list[tuple[Mark, Reason]]()
    for one, loss, flaw in zip(scores, losses, flaws, strict=True):
        is_best = loss - losses[first] <= 1e-12 * abs(loss)
        if not is_best and _differ(one, best, goal, len(scores)):
            found.append(("", ""))
        elif flaw or is_best:
            found.append(("", flaw) if flaw else ("best", ""))
        elif _swamps(one, best) or (goal.better != "closer" and _swamps(best, one)):
            found.append(("", "tails"))
        else:
            found.append(("tied", ""))
    return found
