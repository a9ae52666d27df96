"""Many small cells as one, since on a few replications the cost is in the calls to NumPy.

A stack's arrays have a row for each replication and a column for each cell, and the built-in
measures reduce over the rows. Only cells without a failure, a warning or a remark are stacked.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from simstudy.core.fit import RESULTS
from simstudy.core.fits import PER_COEFFICIENT, Fits
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.estimates import Estimates, Use

_MOST_NUMBERS = 2000  # in one array of a cell's fits


def _shape_of(fits: Fits) -> Hashable | None:
    if fits.estimate.size > _MOST_NUMBERS or fits.messages or np.count_nonzero(fits.status):
        return None
    if fits.truth is None or (fits.warned is not None and np.count_nonzero(fits.warned)):
        return None
    omitted = None if fits.omitted is None else (fits.omitted == 1).tobytes()
    # Whether the truth is known, and is zero, decides formulas and goals.
    truth = np.isnan(fits.truth).tobytes(), (fits.truth == 0).tobytes()
    present = tuple(fits.arrays((*PER_COEFFICIENT, "seconds")))
    return tuple(fits.names), present, tuple(fits.extra), omitted, truth


def shape_of(cell: CellFits) -> Hashable | None:
    """The same for cells that can be stacked, and None for one that cannot."""
    shapes = []
    for name in cell.estimators:
        if (shape := _shape_of(cell.fits(name))) is None:
            return None
        shapes.append((name, shape))
    sources = [cell.source(name) for name in cell.estimators]
    return tuple(shapes), tuple(map(sources.index, sources))


class CellStack:
    """Cells of one shape.

    Attributes:
        incomplete: The cells in which a fit lacks a result for a coefficient that it reports.
        uses: What has been read through `estimates`.
    """

    def __init__(self, cells: Sequence[CellFits]) -> None:
        self._cells = cells
        self.reps = len(cells[0].fits(cells[0].estimators[0]))
        self.incomplete = np.zeros(len(cells), bool)
        self.uses: list[Use] = []
        self._arrays = {name: self._stacked(name) for name in cells[0].estimators}

    def _stacked(self, estimator: str) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """The arrays of the fits and their extras, with a last axis of cells."""
        each = [cell.fits(estimator) for cell in self._cells]
        first = each[0]
        arrays = {
            name: np.moveaxis(np.array([getattr(fits, name) for fits in each]), 0, -1)
            for name in first.arrays((*PER_COEFFICIENT, "seconds"))
        }
        results = [arrays[name] for name in RESULTS if name in arrays]
        lacking = np.logical_and.reduce(np.isnan(results))
        if "omitted" in arrays:
            reported = np.isin(first.names, first.reported())
            lacking = lacking[:, reported]
        self.incomplete |= lacking.any(axis=(0, 1))
        extra = {name: np.array([fits.extra[name] for fits in each]).T for name in first.extra}
        return arrays, extra

    def estimates(
        self, estimator: str, coefficient: str | None, reference: str | None = None
    ) -> Estimates:
        def of_reference() -> tuple[Estimates, bool] | None:
            if not reference:
                return None
            return self.estimates(reference, coefficient), cell.share_samples(estimator, reference)

        cell, (arrays, extra) = self._cells[0], self._arrays[estimator]
        first = cell.fits(estimator)
        column = 0 if coefficient is None else first.names.index(coefficient)
        own: dict[str, Any] = {n: v[:, column] if v.ndim == 3 else v for n, v in arrays.items()}
        fits = Fits(**own, status=first.status, extra=extra)
        every, failed = np.arange(len(first)), np.zeros(len(first), bool)
        return Estimates(every, failed, fits, slice(None), of_reference, self.uses)
