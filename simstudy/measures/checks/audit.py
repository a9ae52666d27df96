"""All the checks of a study, made in the same pass over its fits as the summary."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence

import numpy as np

from simstudy.core.factors import check_keys, listed
from simstudy.core.notes import Note
from simstudy.measures.cell_fits import CellFits, Row
from simstudy.measures.checks.check import Check, Redraw, Scope, no_redraw
from simstudy.measures.checks.failures import FewReplications, InformativeFailures
from simstudy.measures.checks.inference import ImpossibleValues, MixedTests, WrongScale
from simstudy.measures.checks.sameness import IdenticalMethods, IdleFactor
from simstudy.measures.checks.samples import DependentReplications, RepeatedSamples
from simstudy.measures.checks.sheet import Sheet, Spot
from simstudy.measures.checks.tails import HeavyTails, WildFits
from simstudy.measures.checks.truth import SwappedEstimands, WrongTruth
from simstudy.measures.definition import Measure

# Causes come before their effects.
_CHECKS: tuple[type[Check], ...] = (
    *(ImpossibleValues, RepeatedSamples, DependentReplications, SwappedEstimands),
    *(IdenticalMethods, IdleFactor, InformativeFailures, WildFits, HeavyTails),
    *(WrongTruth, WrongScale, FewReplications, MixedTests),
)
UNSEEDED = "unseeded"  # which the engine finds, by fitting twice
NAMES = (*(check.name for check in _CHECKS), UNSEEDED)
# Those whose findings depend on the measures that are asked for.
OF_MEASURES = (WildFits.name, HeavyTails.name, FewReplications.name, MixedTests.name)
# Small cells wait to be examined together, until they hold this many estimates or are this many.
_MOST_WAITING, _MOST_CELLS = 200_000, 500


def silenced(names: str | Sequence[str]) -> list[str]:
    """A study's `silence` as a list. A name that is no check's is refused."""
    check_keys(listed(names), NAMES, "check in silence")
    return listed(names)


class Audit:
    """Pass the cells through `watch` on their way to the summary, then ask for the `findings`."""

    def __init__(
        self,
        measures: Sequence[Measure],
        silence: str | Sequence[str] = (),
        coefficients: str | Sequence[str] | None = None,
        redraw: Redraw = no_redraw,
        contaminated: Collection[int] = (),
    ) -> None:
        self._silence = silenced(silence)
        self._scope = Scope(measures, listed(coefficients or []), redraw, contaminated)
        self._checks = self._scope.checks = [check(self._scope) for check in _CHECKS]
        self._of_cells = [c.see_cell for c in self._checks if "see_cell" in vars(type(c))]
        self._sheets: dict[Hashable, Sheet] = {}
        self._waiting = 0

    def watch(self, cells: Iterable[CellFits]) -> Iterator[CellFits]:
        for number, cell in enumerate(cells):
            self._scope.cells.append(cell)
            for see_cell in self._of_cells:
                see_cell(number, cell)
            for estimator in cell.estimators:
                self._add(number, cell, estimator)
            if (number + 1) % _MOST_CELLS == 0:
                self._examine()
            yield cell
            cell.forget()
        self._examine()

    def _add(self, number: int, cell: CellFits, estimator: str) -> None:
        fits = cell.fits(estimator)
        reported = fits.names if fits.omitted is None else fits.reported()
        shape = estimator, len(fits.status), tuple(fits.names), tuple(reported)
        if (sheet := self._sheets.get(shape)) is None:
            sheet = self._sheets[shape] = Sheet(estimator, self._scope.shown(reported))
        sheet.add(number, cell, fits)
        self._waiting += fits.estimate.size
        if self._waiting >= _MOST_WAITING:
            self._examine()

    def _examine(self) -> None:
        with np.errstate(all="ignore"):
            for sheet in self._sheets.values():
                for check in self._checks:
                    check.see(sheet)
        self._sheets, self._waiting = {}, 0

    def findings(self, rows: list[Row]) -> list[Note]:
        """A silenced check is still made, so that its effects are not reported in its place."""
        self._scope.rows = rows
        found: list[Note] = []
        with np.errstate(all="ignore"):
            for check in self._checks:
                causes = (each for each in found if each.code in check.explained_by)
                found += check.findings({Spot(*spot) for each in causes for spot in each.where})
        return [finding for finding in found if finding.code not in self._silence]

    def on_measures(self, cells: Iterable[CellFits], rows: list[Row]) -> list[Note]:
        """The findings that concern the measures of a summary which has no table."""
        for _ in self.watch(cells):
            pass
        return [finding for finding in self.findings(rows) if finding.code in OF_MEASURES]
