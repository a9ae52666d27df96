"""From the fits of cells to the rows of the summary."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from simstudy.core.fit import OK
from simstudy.core.notes import Note
from simstudy.measures.cell_fits import CellFits, Row
from simstudy.measures.definition import Measure
from simstudy.measures.evaluation import Bootstraps
from simstudy.measures.summary.across import at_worst, baselines, minus, summarised, unequal_cells
from simstudy.measures.summary.eligibility import Eligibility
from simstudy.measures.summary.entries import Coefficients, Entry, Summariser
from simstudy.measures.summary.frames import MARKING
from simstudy.measures.summary.marks import (
    Mark,
    Marking,
    Reason,
    Score,
    is_above,
    is_off_by_its_error,
    is_off_nominal,
    marks,
)
from simstudy.measures.summary.overview import Overview, needs_overview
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
    is_mixed = entry.measure.pool or entry.measure.is_across
    if better == "at_most":
        return is_above(rate, nominal, entry.measure.traits.unit == "share" and not is_mixed)
    if is_mixed:
        return is_off_by_its_error(rate, nominal)
    return is_off_nominal(rate.value, rate.n_used, nominal)


def marked_rows(entries: list[Entry]) -> list[Row]:
    verdicts = _verdicts(entries)
    for position, entry in enumerate(entries):
        mark, withheld = verdicts.get(position, ("", ""))
        percent, off = entry.measure.percent, _is_off(entry)
        entry.row[MARKING] = Marking(*entry.goal, percent, entry.reference, mark, off, withheld)
    return [entry.row for entry in entries]


@dataclass
class Summary:
    """A study's results as rows.

    Attributes:
        of_cells: The rows before any summary across cells, which is what the checks concern.
        entries: Those of the rows, if they were asked for.
    """

    rows: list[Row] = field(default_factory=list)
    of_cells: list[Row] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    failures: list[Row] = field(default_factory=list)
    warnings: list[Row] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)


class _Omissions:
    """Where all its fits fail, only other cells show which estimands a method never reports."""

    def __init__(self) -> None:
        self.omitted: set[tuple[str, str]] = set()
        self.reported: set[tuple[str, str]] = set()

    def saw(self, cell: CellFits, estimator: str) -> None:
        fits = cell.fits(estimator)
        if OK in fits.status:
            reported = set(cell.coefficients(estimator))
            for name in fits.names:
                (self.reported if name in reported else self.omitted).add((estimator, name))

    def without_them(self, rows: list[Row]) -> list[Row]:
        never = self.omitted - self.reported
        return [row for row in rows if (row["estimator"], row["coefficient"]) not in never]


def _without_stand_ins(rows: list[Row], measures: Sequence[Measure]) -> list[Row]:
    """A user's measure is not called where no fit is usable, so its empty row has no part."""
    for measure in measures:
        if not measure.built_in:
            own = [row for row in rows if row["measure"] == measure.name]
            if any(measure.column in row for row in own):
                empty = {id(row) for row in own if measure.column not in row and not row["n_used"]}
                rows = [row for row in rows if id(row) not in empty]
    return rows


class _Baselines:
    """The entries that the measures with `minus` subtract, each computed once."""

    def __init__(self, cells: list[CellFits], summariser: Summariser) -> None:
        self._cells, self._summariser = cells, summariser
        self._numbers = {cell: number for number, cell in enumerate(cells)}
        self._positions: dict[str, dict[int, int]] = {}
        self._entries: dict[Hashable, dict[Hashable, Entry]] = {}

    def subtracted(self, entry: Entry, cell: CellFits) -> Entry | None:
        """None where the method has no such value in the baseline."""
        measure, method = entry.measure, entry.row["estimator"]
        if not measure.minus:
            return entry
        if (rule := str([measure.minus, measure.where])) not in self._positions:
            self._positions[rule] = baselines(measure, [each.factors for each in self._cells])
        baseline = self._cells[self._positions[rule][self._numbers[cell]]]
        if (baseline, method) not in self._entries:
            found = self._summariser.entries(baseline, method) if method in baseline.methods else []
            self._entries[baseline, method] = {each.subject: each for each in found}
            baseline.forget()
        other = self._entries[baseline, method].get(entry.subject)
        return other and minus(entry, other)


def summarise_cells(
    cells: Iterable[CellFits],
    measures: Sequence[Measure],
    coefficients: Coefficients,
    exact: bool = False,
    bootstraps: Bootstraps | None = None,
    *,
    unselected: Iterable[CellFits] = (),
    keep_entries: bool = False,
    searched: Sequence[str] = (),
) -> Summary:
    """An `exact` study has no Monte Carlo errors, and so no marks.

    The `unselected` cells get no rows, but may be the null cells or the baselines of those that do.
    """
    summary, omissions, overview, of_several = Summary(), _Omissions(), None, list[Entry]()
    at_worsts: list[Entry] = []
    of_baselines = [replace(measure, where={}) for measure in measures if measure.minus]
    if of_baselines or needs_overview(measures):
        overview = Overview(measures, chain(cells, unselected))
        cells = overview.each_cell()
    eligibility = None if exact else Eligibility(measures, overview)
    summariser = Summariser(measures, coefficients, bootstraps, overview, eligibility, keep_entries)
    subtraction = _Baselines(
        overview.cells if overview else [],
        Summariser(of_baselines, coefficients, bootstraps, overview),
    )

    def add(entries: list[Entry]) -> None:
        for entry in entries if exact else ():
            entry.row["mcse"] = math.nan
        summary.rows += marked_rows(entries)
        summary.entries += entries if keep_entries else ()

    with np.errstate(all="ignore"):
        for cell in cells:
            entries = []
            for estimator in cell.estimators:
                entries += summariser.entries(cell, estimator)
                summary.failures += cell.failure_rows(estimator)
                summary.warnings += cell.warning_rows(estimator)
                omissions.saw(cell, estimator)
            summary.of_cells += (entry.row for entry in entries)
            if of_baselines:
                entries = [own for each in entries if (own := subtraction.subtracted(each, cell))]
            if searched:
                entries = list(at_worst(entries, cell.worst_for, searched))
                at_worsts += (entry for entry in entries if not entry.measure.over)
            else:
                add([entry for entry in entries if not entry.measure.over])
            of_several += (entry for entry in entries if entry.measure.over)
        add([*at_worsts, *summarised(of_several)])
    summary.rows = _without_stand_ins(omissions.without_them(summary.rows), measures)
    summary.of_cells = omissions.without_them(summary.of_cells)
    summary.notes += summariser.remarks.notes(measures)
    summary.notes += summariser.remarks.on_values(summary.rows, measures)
    summary.notes += summariser.unknown_coefficients()
    summary.notes += overview.unseen_categories(measures) if overview else ()
    summary.notes += unequal_cells(of_several)
    summary.notes = list(dict.fromkeys(summary.notes))
    return summary
