"""Two methods against each other, cell by cell."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.core.factors import describe
from simstudy.core.messages import for_output
from simstudy.measures.summary.entries import Entry
from simstudy.measures.summary.frames import (
    MARKING,
    REACHED_AT,
    VALUE_COLUMNS,
    row_key,
    summary_frame,
)
from simstudy.measures.summary.marks import ERROR_RATE, Score, weighted_sum

_WORST_SHOWN = 5


class Comparison(pd.DataFrame):
    """The frame that `Results.compare` returns. It prints as its tally, and its worst cells."""

    _metadata = ["account"]  # noqa: RUF012 (pandas' own attribute)
    account: str

    def __repr__(self) -> str:
        return for_output(self.account)

    def _repr_html_(self) -> None:
        return None


class _Contest(NamedTuple):
    """`gain` is positive where the first method is the better."""

    entry: Entry
    difference: Score
    gain: float
    p_value: float
    withheld: str


def _p_value(gap: Score) -> float:
    from scipy.special import stdtr

    if not gap.mcse > 0:
        return float(abs(gap.value) <= 1e-12)
    return 2 * stdtr(max(gap.n_used - 1, 1), -abs(gap.value) / gap.mcse)


def _are_identical(one: Score, other: Score) -> bool:
    """In every replication. Two that never vary may yet differ in a rare one."""
    if one.shared is None or other.shared is None or not one.shared.any():
        return False
    return one.value == other.value and np.array_equal(one.shared, other.shared)


def _contest(mine: Entry, theirs: Entry, exact: bool) -> _Contest:
    scores, goal = [mine.score, theirs.score], mine.goal
    difference, target = weighted_sum(scores, [1, -1]), goal.target or 0
    if _are_identical(*scores):
        difference = difference._replace(mcse=0.0)
    p_value = _p_value(difference) if exact or math.isfinite(difference.mcse) else 1.0
    gain = difference.value if goal.better == "higher" else -difference.value
    if goal.better == "closer":  # |a| and |b| differ only if both a - b and a + b differ from zero
        total = weighted_sum(scores, [1, 1])
        p_value = max(p_value, _p_value(total._replace(value=total.value - 2 * target)))
        gain = abs(theirs.score.value - target) - abs(mine.score.value - target)
    winner, loser = (mine, theirs) if gain > 0 else (theirs, mine)
    is_within_bound = goal.better == "at_most" and not loser.row[MARKING].off_nominal
    if is_within_bound or not goal.better or (goal, mine.alpha) != (theirs.goal, theirs.alpha):
        p_value = 1.0
    return _Contest(mine, difference, gain, p_value, winner.flaw)


def _as_reference(entry: Entry) -> Entry:
    """The reference of a paired measure has no row, but its value is known."""
    score = Score(entry.goal.target or 0, 0.0, entry.score.n_used, None, 0.0)
    return entry._replace(score=score, flaw=entry.flaw_of_reference)


def _pairs(entries: Sequence[Entry], methods: tuple[str, str]) -> Iterator[tuple[Entry, Entry]]:
    places: dict[Any, dict[str, Entry]] = defaultdict(dict)
    for entry in entries:
        found = places[row_key(entry.row | {"estimator": ""})]
        found[entry.row["estimator"]] = entry
        if entry.reference and entry.goal.target is not None:
            found.setdefault(entry.reference, _as_reference(entry))
    return ((own[methods[0]], own[methods[1]]) for own in places.values() if {*methods} <= {*own})


def _clear(p_values: np.ndarray) -> np.ndarray:
    """By Holm's (1979) procedure."""
    order = np.argsort(p_values)
    passing = p_values[order] * np.arange(len(order), 0, -1) <= ERROR_RATE
    clear = np.zeros(len(order), bool)
    clear[order] = np.logical_and.accumulate(passing)
    return clear


def _verdict(contest: _Contest, is_clear: bool) -> str:
    if math.isnan(contest.gain):
        return ""
    return "tie" if not is_clear or contest.withheld else "better" if contest.gain > 0 else "worse"


def head_to_head(
    entries: Sequence[Entry],
    methods: tuple[str, str],
    factors: Sequence[str],
    coefficients: object,
    exact: bool,
) -> Comparison | None:
    """Of one measure's entries. None if the methods have no cell in common."""
    with np.errstate(all="ignore"):
        contests = [_contest(*pair, exact) for pair in _pairs(entries, methods)]
    if not contests:
        return None
    clear = _clear(np.array([contest.p_value for contest in contests]))
    rows = [{k: v for k, v in each.entry.row.items() if k != REACHED_AT} for each in contests]
    keys = summary_frame(rows, factors, coefficients)
    keys = keys.drop(columns=["estimator", "measure", *VALUE_COLUMNS]).dropna(axis=1, how="all")
    frame = Comparison(
        keys.assign(
            difference=[contest.difference.value for contest in contests],
            mcse=[math.nan if exact else contest.difference.mcse for contest in contests],
            verdict=list(map(_verdict, contests, clear)),
            withheld=np.where(clear, [contest.withheld for contest in contests], ""),
        )
    )
    varying = [key for key in keys if keys[key].nunique(dropna=False) > 1]
    gains = np.array([contest.gain for contest in contests])
    frame.account = "\n".join(_account(frame, varying, gains, methods, rows[0]["measure"]))
    return frame


def _account(
    frame: pd.DataFrame, keys: list[str], gains: np.ndarray, methods: tuple[str, str], measure: str
) -> Iterator[str]:
    counts = frame["verdict"].value_counts()
    wins, ties, losses, undefined = (counts.get(v, 0) for v in ("better", "tie", "worse", ""))
    yield (
        f"{methods[0]} against {methods[1]}, by {measure}: {wins:,} win{'s' * int(wins != 1)}, "
        f"{ties:,} tie{'s' * int(ties != 1)} and {losses:,} loss{'es' * int(losses != 1)}"
        + (f"; {undefined:,} undefined." if undefined else ".")
    )
    if frame["mcse"].notna().any():
        yield f"The tests are paired, at 5% over all {len(frame):,} together (Holm)."
    if withheld := np.count_nonzero(frame["withheld"] != ""):
        yield f"In {withheld:,} of the ties, the one that looks better is not valid: see withheld."
    yield f"Where {methods[0]} does worst ({' - '.join(methods)}, and its Monte Carlo error):"
    for position in np.lexsort([gains, frame["verdict"] != "worse"])[:_WORST_SHOWN]:
        row = frame.iloc[position]
        error = f" ({row['mcse']:.2g})" if math.isfinite(row["mcse"]) else ""
        where = describe(row[keys].dropna().to_dict()) or "overall"
        yield f"  {where}: {row['difference']:+.3g}{error} {row['verdict']}".rstrip()
