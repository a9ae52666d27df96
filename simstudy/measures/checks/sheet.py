"""Fits laid out so that a check can examine many cells and estimands in one call to NumPy."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simstudy.core.fits import Fits, is_text
from simstudy.measures.cell_fits import CellFits

_SKETCH = 128  # replications, that give a rough centre and scale
_LEADING_ESTIMANDS = 3
_FEWEST_FOR_TAILS = 20
_FEWEST_FOR_CENTRES, _MOST_FOR_CENTRES = 40, 2000
_NORMAL_IQR = 1.349
_NORMAL_SD_PER_MAD = 1.4826
_FAR = 12  # median absolute deviations; for normal values, 8 standard deviations
# In order of how much they say about a sample.
_LEADS = ("estimate", "statistic", "p_value", "lower", "upper", "reject")
_PLURALS = {
    "se": "standard errors",
    "length": "interval lengths",
    "p_value": "p-values",
    "lower": "lower limits",
    "upper": "upper limits",
    "reject": "decisions",
}


class Spot(NamedTuple):
    """One method in one cell, by its number. Without a method, the cell as a whole."""

    cell: int
    estimator: str | None


class Readings:
    """One quantity, with a row for each cell and estimand and a column for each replication.

    Attributes:
        name: A field of `Fit`, an entry of its `extra`, "error", or "length" between the limits.
        estimands: Those of each cell's rows. An extra belongs to none.
    """

    def __init__(
        self, sheet: "Sheet", name: str, values: np.ndarray, estimands: Sequence[str | None]
    ) -> None:
        self.name, self.values, self.estimands = name, values, estimands
        self._estimator, self._numbers = sheet.estimator, sheet.numbers

    @property
    def plural(self) -> str:
        """What a sentence calls the values."""
        if self.estimands[0] is None:
            return f"values of {self.name}"
        return _PLURALS.get(self.name, f"{self.name}s")

    def spot(self, row: int) -> Spot:
        return Spot(self._numbers[row // len(self.estimands)], self._estimator)

    def estimand(self, row: int) -> str | None:
        return self.estimands[row % len(self.estimands)]

    @cached_property
    def sketch(self) -> np.ndarray:
        """Evenly spaced replications of each row, sorted."""
        return np.sort(self.values[:, :: max(self.values.shape[1] // _SKETCH, 1)])

    @cached_property
    def centre(self) -> np.ndarray:
        return quantile(self.sketch, 0.5)


class Centres(NamedTuple):
    """For each row of the `errors`, where they lie and how they vary, whatever a few wild ones do.

    Attributes:
        miss: Their median; NaN without a truth.
        spread: Their standard deviation, were they normal with the same middle half.
    """

    errors: Readings
    truth: np.ndarray
    miss: np.ndarray
    spread: np.ndarray
    counts: np.ndarray


class Tails(NamedTuple):
    """For some `rows` of the readings, the distance of each value from their centre.

    Attributes:
        distances: By replication; 0 where there is no value, or its sample is dropped.
        ordered: The same, largest first.
        counts: How many values each row has.
        inflation: Their standard deviation, over that of normal values with the same middle half.
    """

    readings: Readings
    rows: np.ndarray
    distances: np.ndarray
    ordered: np.ndarray
    counts: np.ndarray
    inflation: np.ndarray

    @classmethod
    def of(cls, readings: Readings, rows: np.ndarray, distances: np.ndarray) -> "Tails":
        counts = np.count_nonzero(~np.isnan(distances), 1)
        distances = np.nan_to_num(distances, copy=False, posinf=1e300)
        ordered = np.sort(distances)[:, ::-1]
        implied = _NORMAL_SD_PER_MAD * ordered[np.arange(len(rows)), counts // 2]
        deviation = np.sqrt(np.einsum("ij,ij->i", distances, distances) / counts)
        return cls(readings, rows, distances, ordered, counts, deviation / implied)


def quantile(ordered: np.ndarray, share: float) -> np.ndarray:
    """Of each sorted row, leaving out NaN; as a column."""
    last = ordered.shape[1] - 1
    if not np.isnan(ordered[:, -1]).any():
        return ordered[:, round(share * last), None]
    last = np.maximum(last - np.isnan(ordered).sum(1, keepdims=True), 0)
    return np.take_along_axis(ordered, np.round(share * last).astype(int), 1)


class Sheet:
    """One method's fits in some cells, which have the same estimands and replications.

    Attributes:
        numbers: The cells' positions in the study.
        estimands: Those that the method reports and the study shows.
        kept: For each cell, the samples that the rule for failures keeps; empty if it keeps all.
    """

    def __init__(self, estimator: str, estimands: Sequence[str]) -> None:
        self.estimator, self.estimands = estimator, estimands
        self.numbers: list[int] = []
        self.fits: list[Fits] = []
        self.kept: list[np.ndarray] = []
        self._fields: dict[str, np.ndarray | None] = {}

    def add(self, number: int, cell: CellFits, fits: Fits) -> None:
        self.numbers.append(number)
        self.fits.append(fits)
        if cell.failures.rule != "separate":
            self.kept.append(cell.kept)

    @property
    def count(self) -> int:
        return len(self.fits[0])

    def field(self, name: str) -> np.ndarray | None:
        """By cell, estimand and replication. NaN is where a fit failed or did not give it."""
        if name not in self._fields:
            values = _stacked([getattr(fits, name) for fits in self.fits])
            names = self.fits[0].names
            if values is not None and len(self.estimands) < len(names):
                position = {estimand: column for column, estimand in enumerate(names)}
                values = values[:, :, [position[estimand] for estimand in self.estimands]]
            present = values is not None and values.size
            self._fields[name] = values.transpose(0, 2, 1) if present else None  # type: ignore[union-attr]
        return self._fields[name]

    def readings(self, name: str, values: np.ndarray) -> Readings:
        """Of values shaped like a field, or like its first estimands."""
        rows = np.ascontiguousarray(values).reshape(-1, values.shape[2])
        return Readings(self, name, rows, self.estimands[: values.shape[1]])

    def errors(self, estimates: Readings) -> Readings:
        """Less the truth where that is drawn afresh. A fixed one would only shift them."""
        if (truth := self.field("truth")) is None:
            return estimates
        truth = truth[:, : len(estimates.estimands)]
        some = truth[..., :: max(self.count // 8, 1)]
        if not (np.abs(some - some[..., :1]) > 0).any():
            return estimates
        truth = np.where(np.isnan(truth).all(2, keepdims=True), 0, truth)
        return self.readings("error", estimates.values.reshape(truth.shape) - truth)

    @cached_property
    def centres(self) -> "Centres | None":
        """Of the first few estimands, if there are estimates enough."""
        if (estimates := self.field("estimate")) is None or self.count < _FEWEST_FOR_CENTRES:
            return None
        estimates = estimates[:, :_LEADING_ESTIMANDS, :_MOST_FOR_CENTRES]
        truth = self.field("truth")
        truth = (
            np.full(estimates.shape, np.nan)
            if truth is None
            else truth[:, :_LEADING_ESTIMANDS, :_MOST_FOR_CENTRES]
        )
        errors = self.readings("error", estimates - np.nan_to_num(truth))
        ordered = np.sort(errors.values)
        spread = (quantile(ordered, 0.75) - quantile(ordered, 0.25))[:, 0] / _NORMAL_IQR
        true = np.fmax.reduce(truth, 2).ravel()
        miss = np.where(np.isnan(true), np.nan, quantile(ordered, 0.5)[:, 0])
        return Centres(errors, true, miss, spread, np.isfinite(ordered).sum(1))

    def extras(self) -> Iterator[Readings]:
        """Those that are numbers."""
        for name in self.fits[0].extra:
            each = [fits.extra.get(name) for fits in self.fits]
            values = _stacked([None if own is None or is_text(own) else own for own in each])
            if values is not None:
                yield Readings(self, name, values, [None])

    def _results(self) -> Iterator[Readings]:
        for name in _LEADS:
            if (values := self.field(name)) is not None:
                yield self.readings(name, values[:, :_LEADING_ESTIMANDS])
        # A time taken depends on the machine, and not on the sample alone.
        yield from (own for own in self.extras() if own.name != "seconds")

    def _averaged(self) -> Iterator[Readings]:
        if (estimates := self.field("estimate")) is not None:
            yield self.errors(self.readings("estimate", estimates))
        if (se := self.field("se")) is not None:
            yield self.readings("se", se)
        if (lower := self.field("lower")) is not None and (
            upper := self.field("upper")
        ) is not None:
            yield self.readings("length", upper - lower)
        yield from self.extras()

    @cached_property
    def tails(self) -> list[Tails]:
        """Of each quantity that measures average, in the rows that have a far value."""
        found = []
        for readings in self._averaged() if self.count >= _FEWEST_FOR_TAILS else ():
            values, centre = readings.values, readings.centre
            scale = quantile(np.sort(np.abs(readings.sketch - centre)), 0.5)[:, 0]
            highest, lowest = np.fmax.reduce(values, 1), np.fmin.reduce(values, 1)
            reach = np.maximum(highest - centre[:, 0], centre[:, 0] - lowest)
            rows = np.flatnonzero(reach > _FAR * scale + 1e-9 * np.abs(centre[:, 0]))
            if not len(rows):
                continue
            distances = np.abs(values[rows] - centre[rows])
            if self.kept:
                distances[~np.array(self.kept)[rows // len(readings.estimands)]] = np.nan
            found.append(Tails.of(readings, rows, distances))
        return found

    @cached_property
    def lead(self) -> Readings | None:
        """The result that best stands for the samples: one that varies, for a few estimands."""
        constant = None
        for readings in self._results():
            lowest, highest = np.fmin.reduce(readings.values, 1), np.fmax.reduce(readings.values, 1)
            if (highest > lowest).any():
                return readings
            if constant is None and not np.isnan(lowest).all():
                constant = readings
        return constant


def _stacked(arrays: list[np.ndarray | None]) -> np.ndarray | None:
    present = [array for array in arrays if array is not None]
    if not present:
        return None
    if len(present) < len(arrays):
        blank = np.full(present[0].shape, np.nan)
        present = [blank if array is None else array for array in arrays]
    return present[0][None] if len(present) == 1 else np.array(present)
