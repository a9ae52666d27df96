"""From the entries of one cell to marked rows."""

import math
from collections import defaultdict
from collections.abc import Iterable

from simstudy.measures.cell_fits import Row
from simstudy.measures.summary.entries import Entry
from simstudy.measures.summary.frames import MARKING
from simstudy.measures.summary.levels import is_above, is_off_nominal
from simstudy.measures.summary.marks import Mark, Marking, Reason, Score, marks
from simstudy.measures.uncertainty import Measured


def _contests(entries: list[Entry]) -> Iterable[list[int]]:
    """The positions of the entries that are compared with each other."""
    contests = defaultdict(list)
    for position, entry in enumerate(entries):
        is_ranked = entry.goal.better not in ("", "at_most") or entry.flaw == "null"
        if is_ranked and math.isfinite(entry.row["value"] + entry.row["mcse"]):
            contests[entry.subject, entry.goal, entry.alpha].append(position)
    return contests.values()


def _verdicts(entries: list[Entry]) -> dict[int, tuple[Mark, Reason]]:
    found: dict[int, tuple[Mark, Reason]] = {}
    for positions in _contests(entries):
        scores = [entries[position].score for position in positions]
        flaws, first = [entries[position].flaw for position in positions], entries[positions[0]]
        if first.reference and first.goal.better != "closer" and first.goal.target is not None:
            # The reference has no row, but is a rival all the same.
            scores.append(Score(first.goal.target, 0.0, scores[0].n_used, None, 0.0))
            flaws.append(first.flaw_of_reference)
        if len(scores) > 1:
            found.update(zip(positions, marks(scores, first.goal, flaws), strict=False))
    return found


def _is_off(entry: Entry) -> bool:
    row, (better, _, nominal) = entry.row, entry.goal
    if nominal is None or not entry.scale or not math.isfinite(row["mcse"]):
        return False
    rate = Measured(row["value"], row["mcse"], row["n_used"]).times(1 / entry.scale)
    if better == "at_most":
        return is_above(rate, nominal, counted=entry.measure.traits.unit == "share")
    return is_off_nominal(rate.value, rate.n_used, nominal)


def marked_rows(entries: list[Entry]) -> list[Row]:
    verdicts = _verdicts(entries)
    for position, entry in enumerate(entries):
        mark, withheld = verdicts.get(position, ("", ""))
        percent, off = entry.measure.percent, _is_off(entry)
        entry.row[MARKING] = Marking(*entry.goal, percent, entry.reference, mark, off, withheld)
    return [entry.row for entry in entries]
