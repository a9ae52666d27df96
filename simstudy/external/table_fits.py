"""The fits in a long table of estimates that was produced elsewhere, and their summary."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.factors import check_keys
from simstudy.core.fit import RESULTS
from simstudy.core.fits import Fits
from simstudy.core.messages import say
from simstudy.core.sections import Failures
from simstudy.core.status import ERROR, OK
from simstudy.external.long_table import EXTRA, NUMBERS, read_long_table, require_frame
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.definition import check_references, define_measures
from simstudy.measures.summary.frames import summary_frame
from simstudy.measures.summary.summary import summarise_cells

Columns = dict[str, np.ndarray]
_APART = "_coefficient"


def _some(columns: Columns, chosen: np.ndarray) -> Columns:
    return {name: values[chosen] for name, values in columns.items()}


def _succeeded(rows: Columns) -> np.ndarray:
    """A method that estimates must have an estimate; a test or an interval needs none."""
    ok = rows["status"] == OK
    if "estimate" in rows and not np.isnan(rows["estimate"]).all():
        return ok & np.isfinite(rows["estimate"])
    results = [rows[name] for name in RESULTS if name in rows]
    results = results or [values for name, values in rows.items() if name.startswith(EXTRA)]
    return ok & ~np.isnan(results).all(axis=0)


def _as_fits(rows: Columns, count: int, names: list[str]) -> Fits:
    """One estimator's rows in one cell. A replication that only the others have is a failure."""
    row, column, shape = rows["row"], rows["column"], (count, len(names))
    good = np.zeros(len(row), bool)
    for position in np.unique(column):
        good[column == position] = _succeeded(_some(rows, column == position))

    def arranged(values: np.ndarray, chosen: Any) -> np.ndarray:
        array = np.full(shape, np.nan)
        array[row[chosen], column[chosen]] = values[chosen]
        return array

    arrays: dict[str, Any] = {name: arranged(rows[name], good) for name in NUMBERS if name in rows}
    arrays.setdefault("estimate", np.full(shape, np.nan))
    fits = Fits(**arrays, status=np.full(count, ERROR, np.int8), names=names)
    fits.truth = arranged(rows["truth"], slice(None))
    fits.status[row[~good]] = np.where(rows["status"] == OK, ERROR, rows["status"])[~good]
    fits.status[row[good]] = OK
    causes = dict(zip(row[~good].tolist(), rows["message"][~good], strict=True))
    for failed in np.flatnonzero(fits.status != OK).tolist():
        fits.messages[failed] = causes.get(failed, "no row in the table") or "no finite result"
    reported = np.isin(np.arange(len(names)), column) & any(name in rows for name in RESULTS)
    if not reported.all():
        fits.omitted = np.tile(~reported, (count, 1)).astype(float)
    if EXTRA + "seconds" in rows:
        fits.seconds = np.fmax.reduce(arranged(rows[EXTRA + "seconds"], slice(None)), axis=1)
    for key in rows:
        if key.startswith(EXTRA):
            fits.extra |= _extras(key.removeprefix(EXTRA), arranged(rows[key], good), names)
    return fits


def _extras(name: str, values: np.ndarray, coefficients: list[str]) -> Columns:
    """A column that differs among a fit's coefficients is one extra for each."""
    highest = np.fmax.reduce(values, axis=1)
    if np.array_equal(highest, np.fmin.reduce(values, axis=1), equal_nan=True):
        return {name: highest}
    return {f"{name}_{own}": column for own, column in zip(coefficients, values.T, strict=True)}


class TableFits:
    """The rows of a `LongTable`, cell by cell."""

    def __init__(self, rows: pd.DataFrame, paired: bool, failures: Failures) -> None:
        self._paired, self._failures = paired, failures
        self._columns = {name: rows[name].to_numpy() for name in rows}
        self._positions = rows.groupby("cell").indices
        self.estimators: list[str] = rows["estimator"].unique().tolist()

    def coefficients(self, number: int) -> list[str]:
        return pd.unique(self._columns["coefficient"][self._positions[number]]).tolist()

    def cell(self, number: int, factors: dict[str, Any], only: str | None = None) -> CellFits:
        """`only` leaves out the other coefficients."""
        rows = _some(self._columns, self._positions[number])
        if only is not None:
            rows = _some(rows, rows["coefficient"] == only)
        numbering, rows["row"] = np.unique(rows["replication"], return_inverse=True)
        rows["column"], names = pd.factorize(rows["coefficient"])
        present = set(rows["estimator"])
        estimators = [name for name in self.estimators if name in present]

        def read(estimator: str) -> Fits:
            own = _some(rows, rows["estimator"] == estimator)
            return _as_fits(own, len(numbering), names.tolist())

        sources = {} if self._paired else {name: name for name in estimators}
        single = dict.fromkeys(estimators, ())
        cell = CellFits(factors, estimators, read, self._failures, sources, single)
        cell.numbering = numbering
        return cell


def summarise(
    table: pd.DataFrame,
    measures: Any = ("bias", "empirical_se", "rmse", "coverage"),
    *,
    truth: float | str | Mapping[str, float] = "truth",
    by: str | Sequence[str] = (),
) -> pd.DataFrame:
    """The summary of a table with one row for each estimate. `from_table` does much more.

    Args:
        table: Needs a column `estimate`, where NaN is a failed fit, or `p_value`. These are used
            if present: `estimator`, `coefficient`, `replication` (which pairs the estimators),
            `status`, `se`, `df`, `lower`, `upper`.
        measures: As for a study.
        truth: The true value, the column that holds it, or a value for each coefficient.
        by: The columns that are factors.
    """
    table = require_frame(table)
    tests_alone = "p_value" in table and "estimate" not in table
    untrue = tests_alone and isinstance(truth, str) and truth == "truth" and truth not in table
    long = read_long_table(table, {}, None if untrue else truth, by)
    if not tests_alone:
        check_keys(["estimate"], [*table.columns, *long.columns], "column")
    # As in release 0.1, `of` may name any column of numbers.
    numbers = {EXTRA + name: long.rows[name] for name in (*NUMBERS, "truth") if name in long.rows}
    fits = TableFits(long.rows.assign(**numbers), long.paired, Failures())
    defined = define_measures(measures, long.factors, fits.estimators)
    check_references(defined, fits.estimators)

    def cells() -> Iterator[CellFits]:
        """Each coefficient apart, so that a measure of another column has a row for each."""
        for number, factors in enumerate(long.cells):
            for name in fits.coefficients(number):
                yield fits.cell(number, factors | {_APART: name}, name)

    summary = summarise_cells(cells(), defined, None)
    for remark in long.remarks + summary.cautions:
        say(remark)
    for row in summary.rows:
        row["coefficient"] = row.pop(_APART)
    return summary_frame(summary.rows, long.factors, None if "coefficient" in long.columns else "")
