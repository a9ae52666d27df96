"""From entries to marked rows: of one cell, or of a stack of cells like it."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from simstudy.measures.cell_fits import CellFits, Row
from simstudy.measures.estimates import Use
from simstudy.measures.summary.cell_stacks import CellStack
from simstudy.measures.summary.entries import Entry
from simstudy.measures.summary.frames import MARKING
from simstudy.measures.summary.marks import Mark, Marking, Score, is_off_nominal, marks, score
from simstudy.measures.uncertainty import Measured, mean_of


def _contests(entries: list[Entry]) -> Iterable[list[int]]:
    """The positions of the entries that are compared with each other."""
    contests = defaultdict(list)
    for position, (row, measure, goal, *_) in enumerate(entries):
        if goal.better and math.isfinite(row["value"] + row["mcse"]):
            contests[measure.name, row["coefficient"], str(measure.keys), goal].append(position)
    return contests.values()


def _marks(entries: list[Entry], scores: list[Score], cells: int) -> list[list[Mark]]:
    """By entry and cell."""
    found: list[list[Mark]] = [[""] * cells for _ in entries]
    for positions in _contests(entries):
        rivals, first = [scores[position] for position in positions], entries[positions[0]]
        if first.reference and first.goal.better != "closer" and first.goal.target is not None:
            # The reference has no row, but is a rival all the same.
            rivals.append(Score(first.goal.target, rivals[0].n_used, 0.0, 0.0))
        if len(rivals) > 1:
            for position, own in zip(positions, marks(rivals, first.goal, cells), strict=False):
                found[position] = own.tolist()
    return found


def _marking(entry: Entry, row: Row, mark: Mark) -> Marking:
    better, target, nominal = entry.goal
    off = False
    if nominal is not None and entry.scale and math.isfinite(row["mcse"]):
        off = is_off_nominal(row["value"] / entry.scale, row["n_used"], nominal)
    return Marking(better, target, nominal, entry.measure.percent, entry.reference, mark, off)


def marked_rows(entries: list[Entry]) -> list[Row]:
    found = _marks(entries, [entry.score for entry in entries], 1)
    for entry, (mark,) in zip(entries, found, strict=True):
        entry.row[MARKING] = _marking(entry, entry.row, mark)
    return [entry.row for entry in entries]


def stacked_rows(entries: list[Entry], cells: list[CellFits]) -> list[list[Row] | None]:
    """The rows of cells like the one that gave `entries`; None for any that needs more care."""
    stack, measured, scores = CellStack(cells), [], []
    for row, measure, _, scale, reference, _ in entries:
        estimates = stack.estimates(row["estimator"], row["coefficient"], reference)
        result = measure.step(estimates)
        measured.append((result if isinstance(result, Measured) else mean_of(result)).times(scale))
        scores.append(score(measured[-1], estimates))
    if not set(stack.uses) <= {Use.COEFFICIENT, Use.WHOLE_FIT, Use.REFERENCE}:
        return [None] * len(cells)
    rows: list[list[Row]] = [[] for _ in cells]
    unusual, found_marks = stack.incomplete, _marks(entries, scores, len(cells))
    for entry, own, marked in zip(entries, measured, found_marks, strict=True):
        values, errors, counts, _ = np.broadcast_arrays(*own[:3], unusual)
        has_gaps = (counts > 0) & (~np.isfinite(values) | (counts < stack.reps))
        competes = math.isfinite(entry.row["value"] + entry.row["mcse"])
        unusual = unusual | has_gaps | (np.isfinite(values + errors) != competes)
        each = zip(
            cells, rows, values.tolist(), errors.tolist(), counts.tolist(), marked, strict=True
        )
        for cell, found, value, mcse, n_used, mark in each:
            row = entry.row | cell.factors | entry.measure.keys
            row["value"], row["mcse"], row["n_used"] = float(value), mcse, n_used
            row[MARKING] = _marking(entry, row, mark)
            found.append(row)
    return [None if odd else own for odd, own in zip(unusual, rows, strict=True)]
