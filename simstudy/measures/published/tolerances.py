"""How far our value may be from a printed one, by rounding and by Monte Carlo error."""

import math
from statistics import NormalDist

import numpy as np

from simstudy.core.sections import PrintedCell

ERRORS = 3
# The chance that a true value is further off than that, on one side.
TAIL = NormalDist().cdf(-ERRORS)


def tolerance(cell: PrintedCell, mcse: float, reps_ratio: float, exact: bool) -> float:
    """Half a unit of the last printed digit, plus three errors of the difference.

    The paper's error is the printed one, or else ours rescaled to its number of replications.
    An `exact` result of ours gets one unit of the last digit.
    """
    if exact:
        return cell.unit
    mcse = 0.0 if math.isnan(mcse) else mcse
    theirs = mcse * math.sqrt(reps_ratio)
    if cell.se is not None:
        theirs = min(theirs, cell.se) if cell.se_is_bound else cell.se
    return 0.5 * cell.unit + ERRORS * math.hypot(mcse, theirs)


def _most_events(share: float, count: int, theirs: float) -> int:
    """The most events in `count` that agree with a `share` of `theirs` replications.

    Fisher's exact test, whose tail is a beta-binomial one; the binomial test if `theirs` is
    infinite. The beta-binomial form takes a printed share that is no whole number of events.
    """
    if share >= 1:
        return count
    events = np.arange(count)
    if math.isinf(theirs):
        odds = np.full(count, share / (1 - share))
    else:
        odds = (events + share * theirs + 1) / (count - events - 1 + (1 - share) * theirs)
    # Each probability is found from its ratio to the one before.
    logs = np.append(0, np.cumsum(np.log(odds * (count - events) / (events + 1))))
    cumulative = np.cumsum(np.exp(logs - logs.max()))
    return int(np.searchsorted(cumulative, (1 - TAIL) * cumulative[-1]))


def share_tolerance(printed: float, unit: float, ours: float, count: int, theirs: float) -> float:
    """How far a share of `count` may be from the printed one, on the side where ours lies.

    Of the shares that round to the printed one, the nearest to ours is tested.
    """
    start = printed if ours >= printed else 1 - printed
    return max(_most_events(start + unit / 2, count, theirs) / count - start, unit / 2)
