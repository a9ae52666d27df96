"""The fits in a long table of estimates that was produced elsewhere, and their summary."""

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, listed
from simstudy.core.fit import ERROR, FIELDS, INFERENCE, OK, RESULTS
from simstudy.core.fits import CallFits, Fits, is_text
from simstudy.core.messages import say
from simstudy.core.notes import Note
from simstudy.core.sections import Failures
from simstudy.external.files import Source, gather
from simstudy.external.long_table import EXTRA, LongTable, Truth, read_long_table
from simstudy.external.roles import find_roles
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.checks.audit import Audit
from simstudy.measures.definition import Measure, check_references, define_measures
from simstudy.measures.estimates import Use
from simstudy.measures.evaluation import is_of_whole_fit
from simstudy.measures.summary.frames import summary_frame
from simstudy.measures.summary.summary import summarise_cells

Columns = dict[str, np.ndarray]
_APART = "_coefficient"


def _some(columns: Columns, chosen: np.ndarray) -> Columns:
    return {name: values[chosen] for name, values in columns.items()}


def _kinds_of_result(rows: Columns) -> list[list[str]]:
    """The columns that can show that a fit succeeded, from the weakest evidence to the best."""
    extras = [name for name in rows if name.startswith(EXTRA)]
    if any(name in rows for name in RESULTS if name != "statistic"):
        return [["statistic"], ["p_value", "reject", "lower", "upper"], ["estimate"]]
    return [extras, ["statistic", *(name for name in extras if not is_text(rows[name]))]]


def _succeeded(rows: Columns) -> np.ndarray:
    """A fit needs the best kind of result that its method ever gives for the estimand."""
    column = rows["column"]
    has_result = nothing = np.zeros(len(column), bool)
    for names in _kinds_of_result(rows):
        known = np.any([nothing, *(pd.notna(rows[name]) for name in names if name in rows)], axis=0)
        has_result = np.where(np.bincount(column, known)[column] > 0, known, has_result)
    return (rows["status"] == OK) & has_result & ~np.isinf(rows.get("estimate", 0))


def _as_fits(rows: Columns, count: int, names: list[str]) -> Fits:
    """One estimator's rows in one cell. A replication that only the others have is a failure."""
    row, column, shape = rows["row"], rows["column"], (count, len(names))
    good = _succeeded(rows)

    def arranged(values: np.ndarray, chosen: Any) -> np.ndarray:
        array = np.full(shape, np.nan)
        array[row[chosen], column[chosen]] = values[chosen]
        return array

    arrays: dict[str, Any] = {name: arranged(rows[name], good) for name in FIELDS if name in rows}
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
    for name in ("level", "alpha"):
        if f"fit_{name}" in rows:
            setattr(fits, name, np.fmax.reduce(arranged(rows[f"fit_{name}"], good), axis=1))
    if EXTRA + "seconds" in rows and not is_text(rows[EXTRA + "seconds"]):
        fits.seconds = np.fmax.reduce(arranged(rows[EXTRA + "seconds"], slice(None)), axis=1)
    for key in rows:
        name = key.removeprefix(EXTRA)
        if name != key and is_text(rows[key]):
            codes, texts = pd.factorize(rows[key])
            coded = _extras(name, arranged(np.where(codes < 0, np.nan, codes), good), names)
            texts = np.array([*texts, None], object)
            fits.extra |= {n: texts[np.nan_to_num(v, nan=-1).astype(int)] for n, v in coded.items()}
        elif name != key:
            fits.extra |= _extras(name, arranged(rows[key], good), names)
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
        self._replications = np.unique(self._columns["replication"])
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

        def read(estimator: str) -> CallFits:
            own = _some(rows, rows["estimator"] == estimator)
            return CallFits({None: _as_fits(own, len(numbering), names.tolist())})

        sources = {} if self._paired else {name: name for name in estimators}
        single = dict.fromkeys(estimators, ())
        cell = CellFits(factors, estimators, read, self._failures, sources, single)
        cell.numbering, cell.ranks = numbering, np.searchsorted(self._replications, numbering)
        return cell


def _cells(long: LongTable, fits: TableFits, apart: bool) -> Iterator[CellFits]:
    """Taken `apart`, each coefficient has a row of its own for a measure of another column."""
    for number, factors in enumerate(long.cells):
        for name in fits.coefficients(number) if apart else [None]:
            yield fits.cell(number, factors | {_APART: name}, name)


def _is_of_one_estimand(measure: Measure, cell: CellFits) -> bool:
    if not measure.built_in:
        is_of_whole_fit(measure, cell, cell.estimators[0])
        if Use.VECTOR in cell.uses:
            return False
    return measure.traits.of != "fit" and not measure.pool and "coefficient" not in measure.over


def summarise(
    table: Source,
    measures: str | Callable[..., object] | Sequence[object] | Mapping[str, object] = (
        "bias",
        "empirical_se",
        "rmse",
        "coverage",
    ),
    *,
    truth: Truth = "truth",
    by: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Performance measures, with Monte Carlo errors, of a table with one row for each estimate.

    Nothing is written, and any notes go to standard error. `from_table` takes columns of other
    names and wide tables, makes all the checks, and gives tables, plots and a report.

    Args:
        table: A data frame, or files as for `from_table`. It needs a column `estimate`, where NaN
            is a failed fit, or one of `p_value`, `reject` and `statistic`. These are used if
            present: `estimator`, `coefficient`, `replication` (which pairs the estimators),
            `status`, `se`, `df`, `lower` and `upper`.
        measures: As for a `Study`. Their `of` may name any other column.
        truth: The true value, the column that holds it, or a value for each coefficient.
        by: The columns that are factors.

    Returns:
        A row for each cell, coefficient, estimator and measure, as in `Results.summary`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.7, 1.7, 0.9, 1.3]})
        >>> summary = simstudy.summarise(fits, ["bias"], truth=1, by="n")
        >>> summary[["n", "measure", "value", "mcse"]]
            n measure  value  mcse
        0  10    bias    0.2   0.5
        1  40    bias    0.1   0.2
    """
    gathered = gather(table)
    columns, roles = gathered.frame.columns, find_roles(gathered.frame, {}, listed(by))
    tests_alone = not roles.has("estimate") and roles.has("p_value", "reject", "statistic")
    untrue = tests_alone and truth == "truth" and truth not in columns.str.casefold()
    long = read_long_table(gathered, {}, None if untrue else truth, by)
    if not (tests_alone or roles.has("estimate")):
        check_keys(["estimate"], columns.difference(long.factors, sort=False), "column")
    # `of` may name any column of numbers.
    own = [name for name in ("estimate", *INFERENCE, "truth") if name in long.rows]
    rows = long.rows.assign(**{EXTRA + name: long.rows[name] for name in own})
    fits = TableFits(rows, long.paired, Failures())
    defined = define_measures(measures, long.factors, fits.estimators)
    check_references(defined, fits.estimators)
    long.refuse_pooling([one.step.settings.get("of") for one in defined])
    found, of_cells, notes, first = [], [], list[Note](), fits.cell(0, long.cells[0])
    for apart in (True, False):
        if chosen := [one for one in defined if _is_of_one_estimand(one, first) == apart]:
            summary = summarise_cells(_cells(long, fits, apart), chosen, None)
            found += summary.rows
            of_cells += summary.of_cells
            notes += summary.notes
    for row in (*found, *of_cells):  # which are mostly the same rows
        row["coefficient"] = row.pop(_APART, None) or row["coefficient"]
    cells = (fits.cell(number, factors) for number, factors in enumerate(long.cells))
    for note in dict.fromkeys(notes + Audit(defined).on_measures(cells, of_cells)):
        say(note.text)
    return summary_frame(found, long.factors, None if long.roles.has("coefficient") else "")


ESTIMATES_FILE = "estimates.parquet"


def encode_estimates(long: LongTable) -> bytes:
    table = pa.Table.from_pandas(long.rows, preserve_index=False)
    table, sink = table.replace_schema_metadata({"paired": str(long.paired)}), io.BytesIO()
    pq.write_table(table, sink, write_page_checksum=True)
    return sink.getvalue()


def read_estimates(path: Path, failures: Failures) -> TableFits:
    try:
        table = pq.ParquetFile(path, page_checksum_verification=True).read()
        paired = table.schema.metadata[b"paired"] == b"True"
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise StudyError(
            f"{path} is missing or damaged; summarising the table again rewrites it"
        ) from error
    return TableFits(table.to_pandas(), paired, failures)
