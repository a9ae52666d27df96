"""Which methods may not be marked as best, because they buy their value with invalid inference."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

from simstudy.measures import goals, performance
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.definition import Measure
from simstudy.measures.estimates import Estimates, complement
from simstudy.measures.informative import fails_informatively
from simstudy.measures.summary.levels import is_clearly_above
from simstudy.measures.summary.marks import Reason
from simstudy.measures.summary.overview import Overview
from simstudy.measures.uncertainty import Measured

# Where every test rejects more than this many times its level, the null is taken to be false.
_MOST_FOR_A_SIZE = 3


class Eligibility:
    """Validity is read from the fits, whether or not the study reports a size or a coverage."""

    def __init__(self, measures: Sequence[Measure], overview: Overview | None) -> None:
        self._overview = overview
        # A procedure for the FDR does not promise the FWER, so that counts only if asked alone.
        self._error_rates = [m for m in measures if m.built_in == "fdr"] or [
            m for m in measures if m.built_in == "fwer"
        ]
        self._rates: dict[Hashable, dict[str, Measured]] = {}
        self._informative: dict[Hashable, bool] = {}
        self._unsure: dict[Hashable, bool] = {}

    def flaw(
        self,
        measure: Measure,
        cell: CellFits,
        estimator: str,
        coefficient: str | None,
        pooled: list[Estimates],
    ) -> Reason:
        """Why a method may not be marked for a measure; empty if it may."""
        kind = measure.built_in
        if kind in goals.TESTS and self._is_liberal(measure, cell, estimator, str(coefficient)):
            return "size"
        of_intervals = kind in goals.LENGTHS or (kind == "coverage" and measure.goal is None)
        if of_intervals and any(_undercovers(fits, measure.level) for fits in pooled):
            return "coverage"
        if kind == "average_power" and self._exceeds_error_rate(measure, pooled[0]):
            return "error_rate"
        if kind in goals.OF_CALLS or not any(fits.n_failed for fits in pooled):
            return ""
        if (key := (cell, estimator, coefficient)) not in self._informative:
            self._informative[key] = fails_informatively(cell, estimator, coefficient)
        return "failures" if self._informative[key] else ""

    def _exceeds_error_rate(self, measure: Measure, fits: Estimates) -> bool:
        for other in sorted(self._error_rates, key=lambda other: other.alpha != measure.alpha):
            rate = other.step(replace(fits, setting=other.setting))
            return is_clearly_above(rate, other.alpha, counted=other.built_in == "fwer")
        return is_clearly_above(
            performance.fdr(fits, **measure.step.settings), measure.alpha, False
        )

    def _rejection_rates(
        self, measure: Measure, cell: CellFits, coefficient: str
    ) -> dict[str, Measured]:
        if (key := (id(measure), cell, coefficient)) not in self._rates:
            self._rates[key] = rates = {}
            for name in cell.estimators:
                if coefficient in cell.coefficients(name):
                    fits = replace(cell.estimates(name, coefficient), setting=measure.setting)
                    if (rate := measure.step(fits)).n_used:
                        rates[name] = rate._replace(influence=None)
        return self._rates[key]

    def _null_cells(
        self, measure: Measure, cell: CellFits, estimator: str, coefficient: str
    ) -> list[CellFits]:
        if self._overview is None:
            return []
        return self._overview.null_cells(measure, cell, estimator, coefficient)

    def _is_liberal(
        self, measure: Measure, cell: CellFits, estimator: str, coefficient: str
    ) -> bool:
        for null in self._null_cells(measure, cell, estimator, coefficient):
            if null is cell and measure.goal is not None:  # the study reads it as no size
                continue
            size = self._rejection_rates(measure, null, coefficient)
            if estimator in size and is_clearly_above(size[estimator], measure.alpha):
                return True
        return False

    def _could_be_null(self, measure: Measure, cell: CellFits, coefficient: str) -> bool:
        rates = self._rejection_rates(measure, cell, coefficient).values()
        return any(rate.value <= _MOST_FOR_A_SIZE * measure.alpha for rate in rates)

    def _matched_with(
        self, measure: Measure, null: CellFits, coefficient: str
    ) -> Iterator[CellFits]:
        for cell in self._overview.cells if self._overview else ():
            if cell is not null and null in self._shared_null_cells(measure, cell, coefficient):
                yield cell

    def _shared_null_cells(
        self, measure: Measure, cell: CellFits, coefficient: str
    ) -> list[CellFits]:
        each = (self._null_cells(measure, cell, name, coefficient) for name in cell.estimators)
        return list(dict.fromkeys(null for nulls in each for null in nulls))

    def _is_refuted(self, measure: Measure, zero: CellFits, coefficient: str) -> bool:
        """Whether the tests keep their level at some other truth, and not at zero."""
        if (key := (id(measure), zero, coefficient)) not in self._unsure:
            self._unsure[key] = not self._could_be_null(measure, zero, coefficient) and any(
                self._could_be_null(measure, other, coefficient)
                for other in self._matched_with(measure, zero, coefficient)
            )
        return self._unsure[key]

    def is_null_in_doubt(self, measure: Measure, cell: CellFits, coefficient: str) -> bool:
        """Whether it would be a guess that the tests are of zero, where the study does not say.

        Without a cell at zero to show it, a low rate may be a size and a rate of 1 a broken test.
        """
        if measure.hypothesis.null_value is not None:
            return False
        if zeros := self._shared_null_cells(measure, cell, coefficient):
            return any(self._is_refuted(measure, zero, coefficient) for zero in zeros)
        rates = self._rejection_rates(measure, cell, coefficient).values()
        return self._could_be_null(measure, cell, coefficient) or any(r.value == 1 for r in rates)


def _undercovers(fits: Estimates, level: float) -> bool:
    coverage = performance.coverage(fits, level)
    return is_clearly_above(coverage._replace(value=1 - coverage.value), complement(level))
