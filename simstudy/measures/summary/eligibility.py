"""Which methods may not be marked as best, because they buy their value with invalid inference."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from simstudy.measures.cell_fits import CellFits, applies
from simstudy.measures.definition import Measure
from simstudy.measures.estimates import USUAL_ALPHA, Estimates, complement
from simstudy.measures.informative import fails_informatively
from simstudy.measures.performance import intervals
from simstudy.measures.performance.rejections import fdr
from simstudy.measures.summary.marks import Reason, is_clearly_above
from simstudy.measures.summary.overview import Overview
from simstudy.measures.uncertainty import Measured, mean_of, share_of

# Where every test rejects more than this many times its level, the null is taken to be false.
_MOST_FOR_A_SIZE = 3


class Eligibility:
    """Validity is read from the fits, whether or not the study reports a size or a coverage."""

    def __init__(self, measures: Sequence[Measure], overview: Overview | None) -> None:
        self._overview = overview
        # A procedure for the FDR does not promise the FWER, so that counts only if asked alone.
        bounded = [each for each in measures if each.traits.goal == "at most alpha"]
        self._error_rates = [each for each in bounded if each.traits.unit != "share"] or bounded
        self._rates: dict[Hashable, dict[str, tuple[Measured, float]]] = {}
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
        traits, reason = measure.traits, measure.traits.withheld_for
        if reason == "size" and self._is_liberal(measure, cell, estimator, str(coefficient)):
            return "size"
        of_intervals = reason == "coverage" and (traits.goal != "level" or measure.goal is None)
        if of_intervals and _undercovers(pooled, _alpha(measure, pooled[0], cell)):
            return "coverage"
        if reason == "error_rate" and self._exceeds_error_rate(measure, pooled[0], cell):
            return "error_rate"
        if traits.of == "call" or not any(fits.n_failed for fits in pooled):
            return ""
        if (key := (cell, estimator, coefficient)) not in self._informative:
            self._informative[key] = fails_informatively(cell, estimator, coefficient)
        return "failures" if self._informative[key] else ""

    def _exceeds_error_rate(self, measure: Measure, fits: Estimates, cell: CellFits) -> bool:
        alpha = _alpha(measure, fits, cell)
        for other in sorted(
            self._error_rates, key=lambda other: _alpha(other, fits, cell) != alpha
        ):
            rate = other.step_at(cell.factors)(fits)
            return is_clearly_above(rate, _alpha(other, fits, cell), other.traits.unit == "share")
        rate = fdr(fits, **measure.step_at(cell.factors).settings)
        return is_clearly_above(rate, alpha, False)

    def _rejection_rates(
        self, measure: Measure, cell: CellFits, coefficient: str
    ) -> dict[str, tuple[Measured, float]]:
        """Each method's, with its level."""
        if (key := (id(measure), cell, coefficient)) not in self._rates:
            self._rates[key] = rates = {}
            for name in cell.methods:
                if coefficient in cell.coefficients(name):
                    if not applies(
                        {k: v for k, v in measure.where.items() if k == "estimator"}, cell, name
                    ):
                        continue
                    fits = cell.estimates(name, coefficient)
                    if (rate := measure.step_at(cell.factors)(fits)).n_used:
                        rates[name] = rate._replace(influence=None), _alpha(measure, fits, cell)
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
            if estimator in size and is_clearly_above(*size[estimator]):
                return True
        return False

    def _could_be_null(self, measure: Measure, cell: CellFits, coefficient: str) -> bool:
        rates = self._rejection_rates(measure, cell, coefficient).values()
        return any(rate.value <= _MOST_FOR_A_SIZE * alpha for rate, alpha in rates)

    def _matched_with(
        self, measure: Measure, null: CellFits, coefficient: str
    ) -> Iterator[CellFits]:
        for cell in self._overview.cells if self._overview else ():
            if cell is not null and null in self._shared_null_cells(measure, cell, coefficient):
                yield cell

    def _shared_null_cells(
        self, measure: Measure, cell: CellFits, coefficient: str
    ) -> list[CellFits]:
        each = (self._null_cells(measure, cell, name, coefficient) for name in cell.methods)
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
        return self._could_be_null(measure, cell, coefficient) or any(
            r.value == 1 for r, _ in rates
        )


def _alpha(measure: Measure, fits: Estimates, cell: CellFits) -> float:
    return measure.alpha_for(fits, cell.factors) or USUAL_ALPHA


def _undercovers(pooled: list[Estimates], alpha: float) -> bool:
    each = [intervals.coverage(fits, complement(alpha)) for fits in pooled]
    if len(each) == 1:
        return is_clearly_above(share_of(each[0] == 0, ~np.isnan(each[0])), alpha)
    terms = [
        pooled[0].spread(own, fits.replication) for own, fits in zip(each, pooled, strict=True)
    ]
    return is_clearly_above(mean_of(1 - np.mean(terms, axis=0)), alpha, counted=False)
