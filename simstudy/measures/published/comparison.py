"""Our summary beside a paper's printed table."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.core.sections import PrintedCell, Published
from simstudy.measures.published.pairs import Matching, looks_like_percentage
from simstudy.measures.summary.frames import key_columns
from simstudy.measures.uncertainty import scale_of_share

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


_UNEXPLAINED = "No cause is known."
CHANCE = f"{_UNEXPLAINED} A few simulated cells in a thousand differ by chance alone."
_TOO_FAR = f"{_UNEXPLAINED} The difference is too large for Monte Carlo error."
_TOO_MANY = f"{_UNEXPLAINED} More cells differ than Monte Carlo error explains."
_OF_ONE_METHOD = "Several cells of {} differ, so its definition may not be the paper's."
_PERCENTAGE = "The printed value looks like a percentage: give the measure scale: 100."
_ENORMOUS = "A cell agrees only because its Monte Carlo error is enormous."
# Misses are not put down to chance if a true table would have such misses more rarely than this.
_UNLIKELY, _UNLIKELY_IN_ONE = 0.002, 0.01


class Miss(NamedTuple):
    """A cell that differs for no known reason.

    Attributes:
        samples: The same for cells that come from the same samples, and so miss together.
        excess: The difference over the tolerance.
    """

    samples: Hashable
    excess: float
    method: str = ""


def _chance_of_at_least(count: int, mean: float) -> float:
    """A Poisson tail."""
    logs = (k * math.log(mean) - mean - math.lgamma(k + 1) for k in range(count))
    return 1 - sum(map(math.exp, logs))


def notes_on_misses(
    misses: Sequence[Miss], cells: int, of_methods: Mapping[str, int] | None = None
) -> list[str]:
    """Chance is offered only if, among so many cells, both their number and their size allow it.

    `of_methods` has the number of cells of each method.
    """
    shared = {}
    for method, own in (of_methods or {}).items():
        count = len({miss.samples for miss in misses if miss.method == method})
        chance = _chance_of_at_least(count, 2 * TAIL * own) * cells / own
        if own < cells and count > 1 and chance < _UNLIKELY_IN_ONE:
            shared[method] = _OF_ONE_METHOD.format(method)
    furthest = -NormalDist().inv_cdf(_UNLIKELY / 2 / cells) / ERRORS
    groups = len({miss.samples for miss in misses})
    too_many = _chance_of_at_least(groups, 2 * TAIL * cells) < _UNLIKELY
    near = _TOO_MANY if too_many else CHANCE
    return [shared.get(m.method, near if m.excess <= furthest else _TOO_FAR) for m in misses]


def _their_count(cell: PrintedCell, scale: int, count: int, ratio: float | None) -> float:
    """The replications behind a printed share. The paper is taken to lose as many as we do."""
    variance = (cell.value or 0) * (scale - (cell.value or 0))
    if ratio != 0 and cell.se and variance and not (cell.se_is_bound and ratio):
        return variance / cell.se**2
    if ratio is None:
        return count
    return count / ratio if ratio else math.inf


def allowance(
    cell: PrintedCell, value: float, mcse: float, count: int, ratio: float | None, exact: bool
) -> float:
    """`ratio` is our replications over the paper's: 0 if its values are exact, None if unknown."""
    if cell.value is None:
        return math.nan
    scale = scale_of_share(value, mcse, count)
    if mcse == 0 and not exact and value == round(value) and abs(cell.value - value) < 0.5:
        # A count that never varied for us, and did so rarely for the paper.
        rare = replace(cell, value=abs(cell.value - value))
        return share_tolerance(
            rare.value or 0, cell.unit, 0, count, _their_count(rare, 1, count, ratio)
        )
    if scale is None or not 0 <= cell.value <= scale:
        return tolerance(cell, mcse, 1 if ratio is None else ratio, exact)
    theirs = _their_count(cell, scale, count, ratio)
    shares = cell.value / scale, cell.unit / scale, value / scale
    return scale * share_tolerance(*shares, count, theirs)


def _verdict(cell: PrintedCell, ours: float, mcse: float, allowed: float) -> tuple[bool, str]:
    if cell.value is None:  # the paper says that there is no estimate
        agrees = math.isnan(ours)
    else:
        agrees = bool(abs(ours - cell.value) <= allowed * (1 + 1e-9))
    if agrees:
        return True, _ENORMOUS if mcse > 3 * max(abs(cell.value or 0), 1) else ""
    if looks_like_percentage(cell, ours):
        return False, _PERCENTAGE
    return False, cell.note or _UNEXPLAINED


def compare_with_print(
    matching: Matching,
    published: Published,
    samples: Sequence[Hashable],
    reps: Sequence[float],
    exact: bool,
) -> pd.DataFrame:
    """The rows of the summary that the paper prints, with the verdict on each.

    Args:
        samples: For each row of the summary, as in `Miss`.
        reps: For each row, the replications asked for.
        exact: Whether our values are free of Monte Carlo error.
    """
    summary, verdicts, misses = matching.summary, {}, {}
    numbers = summary[["value", "mcse", "n_used"]].to_numpy(object)
    theirs, methods = math.inf if published.exact else published.reps, summary["estimator"].tolist()
    for row, cell in matching.pairs:
        (value, mcse, count), index = numbers[row], summary.index[row]
        allowed = allowance(cell, value, mcse, count, theirs and reps[row] / theirs, exact)
        agrees, note = _verdict(cell, value, mcse, allowed)
        se = None if cell.se_is_bound else cell.se
        verdicts[index] = cell.value, se, cell.text, allowed, agrees, note
        if note == _UNEXPLAINED and cell.value is not None and not math.isnan(mcse):
            misses[index] = Miss(samples[row], abs(value - cell.value) / allowed, methods[row])
    columns = ["printed", "printed_se", "printed_text", "tolerance", "agrees", "note"]
    frame = pd.DataFrame(list(verdicts.values()), list(verdicts), columns)
    frame = frame.astype({"printed": float, "printed_se": float, "agrees": bool})
    if misses:
        of_methods = Counter(methods[row] for row, _ in matching.pairs)
        frame.loc[list(misses), "note"] = notes_on_misses(
            [*misses.values()], len(frame), of_methods
        )
    return summary.loc[frame.index, [*key_columns(summary), "value", "mcse"]].join(frame)
