"""A finished run: its summary, its fits, its tables and its plots."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from simstudy.core.factors import check_keys, label, matches
from simstudy.core.messages import say
from simstudy.engine.reuse.bootstraps import KeptBootstraps
from simstudy.external.table_fits import TableFits, read_estimates
from simstudy.measures.cell_fits import CellFits, method_names
from simstudy.measures.checks.audit import Audit
from simstudy.measures.definition import Measure, check_references, define_measures
from simstudy.measures.published.comparison import compare_with_print
from simstudy.measures.published.pairs import Matching
from simstudy.measures.published.printed import printed_table
from simstudy.measures.summary.frames import (
    MARKING,
    fits_of_cells,
    key_labels,
    markings_frame,
    plain,
    rows_frame,
    summary_frame,
)
from simstudy.measures.summary.summary import summarise_cells
from simstudy.report.tables.html import html
from simstudy.report.tables.latex import latex
from simstudy.report.tables.markdown import markdown
from simstudy.report.tables.table import Digits, Table
from simstudy.report.tables.text import text
from simstudy.store.folders import runs_root
from simstudy.store.readers import by_name, reader
from simstudy.store.record import CellRecord, Record
from simstudy.store.store import STORE_FOLDER, Store
from simstudy.study.description import Functions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _draws(cells: list[CellRecord], common: list[str]) -> list[Hashable]:
    """Equal for cells that share their samples or their random numbers."""
    first: dict[Hashable, Hashable] = {}
    draws = []
    for cell in cells:
        levels = tuple(label(value) for name, value in cell.factors.items() if name not in common)
        sources = frozenset(address.split("/")[0] for address in cell.addresses.values() if address)
        draws.append(first.setdefault(sources or levels, levels))
    return draws


class Results:
    """A finished study, as `run`, `load` and `from_table` return it. Print it to see its table.

    Every fit is kept, so other measures, layouts and plots need no new run.

    Attributes:
        folder: Where the run's files are.

    Example:
        >>> import simstudy
        >>> def model(rng, n):
        ...     return simstudy.Sample(y=rng.normal(size=n), truth=0)
        >>> methods = {"mean": lambda sample: sample.y.mean()}
        >>> study = simstudy.Study(model=model, estimators=methods, design={"n": [10, 40]})
        >>> results = simstudy.run(study, jobs=1, quiet=True, report=False)
        >>> results.summary.query("measure == 'rmse'")[["n", "value", "mcse"]].round(3)
            n  value   mcse
        2  10  0.317  0.007
        5  40  0.159  0.004
        >>> results.checks.empty
        True
    """

    def __init__(self, record: Record, folder: Path, plots: Sequence[Any] | None = None) -> None:
        self.record = record
        self.folder = folder
        self._plots = plots  # as the study has them: a record's names are never imported

    def __getstate__(self) -> dict[str, Any]:
        return {"record": self.record, "folder": self.folder, "_plots": None}

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return html(self._table.grid(in_words=True), titled=True)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each cell, coefficient, estimator and measure.

        `value` has the Monte Carlo standard error `mcse` and rests on `n_used` replications.
        `n_failed` counts the method's failed fits.
        """
        return self._frame(self.record.summary)

    def _frame(self, rows: list[dict[str, Any]]) -> pd.DataFrame:
        return summary_frame(rows, self.record.factors, self.record.coefficients)

    @cached_property
    def failures(self) -> pd.DataFrame:
        """A count for each cell, estimator and cause, with the first replication that shows it."""
        factors = self.record.factors
        columns = [*factors, "estimator", "status", "count", "replication", "message"]
        return rows_frame(self.record.failures, factors, columns)

    @cached_property
    def warnings(self) -> pd.DataFrame:
        """As `failures`, for the fits that warned and were used all the same."""
        factors = self.record.factors
        columns = [*factors, "estimator", "count", "replication", "message"]
        return rows_frame(self.record.warnings, factors, columns)

    @cached_property
    def checks(self) -> pd.DataFrame:
        """What the study's checks found; empty for a sound study.

        A row for each check, method and cell concerned, with the columns `check`, `estimator`, the
        factors and `message`. Rows with one cause share a message, which is printed once under the
        table. A check never changes a number, and a study's `silence` leaves it out by name.

        Example:
            >>> import simstudy
            >>> def model(rng):
            ...     return simstudy.Sample(y=rng.normal(size=20), truth=0)
            >>> def mean(sample):
            ...     return -999 if sample.y[0] > 2 else sample.y.mean()
            >>> study = simstudy.Study(model=model, estimators=[mean])
            >>> results = simstudy.run(study, jobs=1, quiet=True, report=False)
            >>> results.checks[["check", "estimator"]]
                   check estimator
            0  wild_fits      mean
        """
        record = self.record
        rows = [
            (finding.code, estimator, *self._levels(number), finding.text)
            for finding in record.findings
            for number, estimator in finding.where
        ]
        factors = [f"factor_{n}" if n in ("check", "message") else n for n in record.factors]
        return pd.DataFrame(rows, columns=["check", "estimator", *factors, "message"])

    def _levels(self, cell: int) -> list[object]:
        return [plain(self.record.cells[cell].factors[name]) for name in self.record.factors]

    @cached_property
    def markings(self) -> pd.DataFrame:
        """For each row of `summary`: its goal, and whether it is best or off its nominal level."""
        return markings_frame([row[MARKING] for row in self.record.summary])

    @cached_property
    def comparison(self) -> pd.DataFrame | None:
        """With a published table, each printed cell beside ours; otherwise None."""
        record = self.record
        if record.published is None:
            return None
        by_levels = {tuple(map(label, c.factors.values())): c for c in record.cells}
        cells = [by_levels[levels] for levels in key_labels(self.summary, record.factors)]
        matching = Matching(self.summary, printed_table(record.published), record.labels)
        draws, reps = _draws(cells, record.common), [cell.wanted for cell in cells]
        return compare_with_print(matching, record.published, draws, reps, record.exact)

    @cached_property
    def _outside_fits(self) -> TableFits:
        return read_estimates(self.folder / self.record.estimates, self.record.failure_rule)

    def cells(self, where: dict[str, Any] | None = None) -> Iterator[CellFits]:
        """The stored fits as arrays, cell by cell: for a study too large for `fits`.

        Args:
            where: A level, or a list of levels, for any of the factors. Default: all cells.

        Yields:
            Cells, each with its `factors` and its `estimators`. `fits(estimator)` reads arrays such
            as `estimate`, with a row for each replication and a column for each estimand.

        Example:
            >>> import pandas as pd, simstudy
            >>> table = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.7, 1.7, 0.9, 1.3]})
            >>> results = simstudy.from_table(table, truth=1, by="n", report=False)
            >>> for cell in results.cells({"n": 40}):
            ...     print(cell.factors, cell.fits(cell.estimators[0]).estimate[:, 0])
            {'n': 40} [0.9 1.3]
        """
        check_keys(where or {}, self.record.factors, "factor")
        if self.record.estimates:
            for number, cell in enumerate(self.record.cells):
                if matches(where or {}, cell.factors):
                    yield self._outside_fits.cell(number, cell.factors)
            return
        stored = reader(Store(runs_root(self.folder), self.folder), self.record)
        for cell in self.record.cells:
            if matches(where or {}, cell.factors):
                read = by_name(stored, cell.addresses, cell.drawn)
                sources = {name: address.split("/")[0] for name, address in cell.addresses.items()}
                yield CellFits(
                    cell.factors,
                    list(sources),
                    read,
                    cell.failure_rule or self.record.failure_rule,
                    sources,
                    self.record.parts,
                    cell.excluded,
                )

    def fits(self, **where: object) -> pd.DataFrame:
        """The stored fits, in a long table.

        Args:
            **where: A level, or a list of levels, for any of the factors. Default: all cells.

        Returns:
            A row for each replication, estimator and coefficient. `used` is False for a failed fit,
            and for a sample that the rule for failures drops.

        Example:
            >>> import pandas as pd, simstudy
            >>> table = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.7, 1.7, 0.9, 1.3]})
            >>> results = simstudy.from_table(table, truth=1, by="n", report=False)
            >>> results.fits(n=40)[["n", "estimate", "truth", "used"]]
                n  estimate  truth  used
            0  40       0.9    1.0  True
            1  40       1.3    1.0  True
        """
        return fits_of_cells(self.cells(where))

    def summarise(self, measures: Functions) -> pd.DataFrame:
        """A summary by other measures, from the stored fits. The study's code is not needed.

        Notes on these measures, and what the checks find about them, go to standard error.

        Args:
            measures: As for a `Study`: names, functions, or a mapping from either to settings.

        Returns:
            A frame like `summary`, which is left as it was.

        Example:
            >>> import pandas as pd, simstudy
            >>> table = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.7, 1.7, 0.9, 1.3]})
            >>> results = simstudy.from_table(table, truth=1, by="n", report=False)
            >>> results.summarise(["mae"])[["n", "measure", "value", "mcse"]]
                n measure  value  mcse
            0  10     mae    0.5   0.2
            1  40     mae    0.2   0.1
        """
        record, defined = self.record, self._defined(measures)
        store = runs_root(self.folder) / STORE_FOLDER
        kept = KeptBootstraps(store) if store.is_dir() else None
        summary = summarise_cells(self.cells(), defined, record.coefficients, bootstraps=kept)
        audit = Audit(defined, record.config.get("silence", ()), record.coefficients)
        for note in summary.notes + audit.on_measures(self.cells(), summary.rows):
            say(note.text)
        return self._frame(summary.rows)

    def _defined(self, measures: Functions) -> list[Measure]:
        record = self.record
        calls, losses = record.estimators, record.config.get("losses", ())
        defined = define_measures(measures, record.factors, calls, losses)
        check_references(defined, list(dict.fromkeys(calls + method_names(calls, record.parts))))
        return defined

    @cached_property
    def _table(self) -> Table:
        return Table(self.record, self.summary, self.markings, self.comparison)

    def table(
        self,
        format: Literal["text", "markdown", "latex"] = "text",
        width: int = 80,
        *,
        blocks: str | Sequence[str] | None = None,
        rows: str | Sequence[str] | None = None,
        columns: str | Sequence[str] | None = None,
        digits: Digits = None,
        mcse: bool | None = None,
        marks: bool | None = None,
        printed: bool | None = None,
    ) -> str:
        """The summary as a table. What is not given is as in the study; see docs/tables.md.

        Args:
            format: "text", "markdown" or "latex".
            width: Text is split into parts that fit it.
            blocks: What splits the table into panels: factors, `coefficient`, `estimator` or
                `measure`.
            rows: Which of those go down the side.
            columns: Which go across the top.
            digits: Decimals, for all measures or by measure.
            mcse: False leaves out the Monte Carlo errors, and notes the largest.
            marks: Mark the best methods, and values that are off their nominal level.
            printed: Show the published values beside ours.

        Returns:
            The table with its caption and notes, the checks' findings among them.

        Example:
            >>> import pandas as pd, simstudy
            >>> table = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.7, 1.7, 0.9, 1.3]})
            >>> results = simstudy.from_table(table, truth=1, by="n", measures="bias", report=False)
            >>> print(results.table(rows="measure", columns="n", digits=2))
            bias of estimate
            Results are from 2 replications, with Monte Carlo errors in parentheses.
            ----------------------------------
            measure       n = 10       n = 40
            ----------------------------------
            bias     0.20 (0.50)  0.10 (0.20)
            ----------------------------------
        """
        check_keys([format], ["text", "markdown", "latex"], "format")
        grid = self._table.grid(
            in_words=format == "latex",
            blocks=blocks,
            rows=rows,
            columns=columns,
            digits=digits,
            mcse=mcse,
            marks=marks,
            printed=printed,
        )
        if format == "text":
            return text(grid, width)
        return latex(grid) if format == "latex" else markdown(grid)

    def plot(self, kind: str | Callable[..., "Figure"], **options: object) -> "Figure":
        """Draw the summary or the fits.

        Args:
            kind: A name in docs/tables.md, such as "lines" or "zip_plot", or a function that takes
                the results and returns a figure.
            **options: That kind's own, as `help(simstudy.report.plots.lines)` lists them.

        Returns:
            A matplotlib figure, which is neither shown nor saved.

        Example:
            >>> import pandas as pd, simstudy
            >>> table = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.7, 1.7, 0.9, 1.3]})
            >>> results = simstudy.from_table(table, truth=1, by="n", report=False)
            >>> results.plot("lines", x="n", measure="rmse").savefig("rmse.pdf")
        """
        from simstudy.report.plots import draw_plot

        return draw_plot(self, kind, options)

    def report(self) -> Path:
        """Write the report into `folder`, with its plots as PNG and PDF.

        Returns:
            The path of the page, which needs no other file.

        Example:
            >>> import pandas as pd, simstudy
            >>> table = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.7, 1.7, 0.9, 1.3]})
            >>> results = simstudy.from_table(table, truth=1, by="n", plots=[], report=False)
            >>> results.report().name
            'report.html'
        """
        from simstudy.report.html import write_report

        return write_report(self, self._table, self._plots)
