"""From the fits of cells to the rows of the summary."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from simstudy.core.status import OK
from simstudy.measures.cell_fits import CellFits, Row
from simstudy.measures.definition import Measure
from simstudy.measures.estimates import USUAL_LEVEL
from simstudy.measures.summary.cell_stacks import shape_of
from simstudy.measures.summary.entries import Coefficients, Entry, Summariser, applies
from simstudy.measures.summary.rows import marked_rows, stacked_rows

_FEWEST_STACKED = 4
_MOST_WAITING = 500


@dataclass
class Summary:
    """A study's results as rows.

    Attributes:
        cautions: Sentences without which a value could be misread.
    """

    rows: list[Row] = field(default_factory=list)
    failures: list[Row] = field(default_factory=list)
    warnings: list[Row] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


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


class _Tally:
    """Gathers the summary. Small cells wait until there are enough of one shape to stack."""

    def __init__(
        self, measures: Sequence[Measure], coefficients: Coefficients, exact: bool
    ) -> None:
        self.summariser, self.exact = Summariser(measures, coefficients), exact
        self.omissions = _Omissions()
        self.parts: dict[int, Summary] = {}  # by the cell's number
        self._waiting: dict[Hashable, dict[int, CellFits]] = defaultdict(dict)
        self._stacks = not exact and all(one.built_in and not one.pool for one in measures)
        self._other_levels = any(one.level != USUAL_LEVEL for one in measures)
        self._local = [one for one in measures if one.where or isinstance(one.scale, str)]

    def _kind(self, cell: CellFits) -> Hashable | None:
        """The same for cells whose rows differ only in their numbers."""
        if not self._stacks or (shape := shape_of(cell)) is None:
            return None
        if self._other_levels:  # what a fit's own limits are taken for depends on their values
            for name in cell.estimators:
                if cell.fits(name).arrays(("lower", "upper")):
                    return None
        return shape, tuple(
            (one.scale_at(cell.factors), *(applies(one, cell, name) for name in cell.estimators))
            for one in self._local
        )

    def add(self, number: int, cell: CellFits) -> None:
        if (kind := self._kind(cell)) is None:
            self._alone(number, cell)
        else:
            self._waiting[kind][number] = cell

    def _alone(self, number: int, cell: CellFits) -> list[Entry]:
        entries, part = [], self.parts.setdefault(number, Summary())
        for estimator in cell.estimators:
            entries += self.summariser.entries(cell, estimator)
            part.failures += cell.failure_rows(estimator)
            part.warnings += cell.warning_rows(estimator)
            self.omissions.saw(cell, estimator)
        if self.exact:
            for entry in entries:
                entry.row["mcse"] = math.nan
        part.rows = marked_rows(entries)
        return entries

    def flush(self) -> None:
        for cells in self._waiting.values():
            first, *others = cells
            entries = self._alone(first, cells[first])
            stacked: list[list[Row] | None] = [None] * len(others)
            if len(others) >= _FEWEST_STACKED and not self.parts[first].failures:
                stacked = stacked_rows(entries, [cells[number] for number in others])
            for number, rows in zip(others, stacked, strict=True):
                if rows is None:
                    self._alone(number, cells[number])
                else:
                    self.parts[number] = Summary(rows)
        self._waiting.clear()


def summarise_cells(
    cells: Iterable[CellFits],
    measures: Sequence[Measure],
    coefficients: Coefficients,
    exact: bool = False,
) -> Summary:
    """An `exact` study has no Monte Carlo errors, and so no marks."""
    summary, tally = Summary(), _Tally(measures, coefficients, exact)
    with np.errstate(all="ignore"):
        for number, cell in enumerate(cells, 1):
            tally.add(number, cell)
            if number % _MOST_WAITING == 0:
                tally.flush()
        tally.flush()
    for _, part in sorted(tally.parts.items()):
        summary.rows += part.rows
        summary.failures += part.failures
        summary.warnings += part.warnings
    summary.rows = tally.omissions.without_them(summary.rows)
    summary.cautions += tally.summariser.remarks.cautions(measures)
    summary.cautions += tally.summariser.remarks.on_values(summary.rows, measures)
    summary.cautions += tally.summariser.unknown_coefficients()
    return summary
