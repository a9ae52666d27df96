"""A finished run: its summary, its fits, its tables and its plots."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from simstudy.api.old_records import estimators_of, recovered_markings
from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, label, matches
from simstudy.core.messages import say
from simstudy.engine.reuse.bootstraps import KeptBootstraps
from simstudy.external.estimates_file import read_estimates
from simstudy.external.table_fits import TableFits
from simstudy.measures.cell_fits import CellFits, Row
from simstudy.measures.checks.audit import Audit
from simstudy.measures.definition import Measure, built_in_specs, check_references, define_measures
from simstudy.measures.published.comparison import compare_with_print
from simstudy.measures.published.pairs import Matching
from simstudy.measures.published.printed import printed_table
from simstudy.measures.roster import method_names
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
from simstudy.store.links import runs_root
from simstudy.store.readers import by_name, reader
from simstudy.store.record import CellRecord, Record
from simstudy.store.store import STORE_FOLDER, Store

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
    """Returned by `run` and `load`.

    Attributes:
        folder: Where the run's files are.
    """

    def __init__(self, record: Record, folder: Path) -> None:
        self.record = record
        self.folder = folder

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return html(self._table.grid(in_words=True), titled=True)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each cell, coefficient, estimator and measure."""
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
            (finding["check"], estimator, *self._levels(number), finding["message"])
            for finding in (self._check_now() if record.checks is None else record.checks)
            for number, estimator in finding["places"]
        ]
        factors = [f"factor_{n}" if n in ("check", "message") else n for n in record.factors]
        return pd.DataFrame(rows, columns=["check", "estimator", *factors, "message"])

    def _levels(self, cell: int) -> list[object]:
        return [plain(self.record.cells[cell].factors[name]) for name in self.record.factors]

    def _check_now(self) -> list[Row]:
        """The findings on a run from before there were checks. Its table needs no stored fits."""
        record = self.record
        try:
            specs = built_in_specs(record.config["measures"])
            measures = self._defined(specs) if specs else []
            audit = Audit(measures, coefficients=record.coefficients)
            for _ in audit.watch(self.cells()):
                pass
            return audit.findings(record.summary)
        except StudyError as error:
            say(f"The study could not be checked: {error}")
            return []

    @cached_property
    def markings(self) -> pd.DataFrame:
        """For each row of `summary`: its goal, and whether it is best or off its nominal level."""
        rows = self.record.summary
        if all(MARKING in row for row in rows):
            return markings_frame([row[MARKING] for row in rows])
        return markings_frame(recovered_markings(self.record, self.cells()))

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
        check_keys(where or {}, self.record.factors, "factor")
        if self.record.estimates:
            for number, cell in enumerate(self.record.cells):
                if matches(where or {}, cell.factors):
                    yield self._outside_fits.cell(number, cell.factors)
            return
        stored, rule = reader(Store(runs_root(self.folder)), self.record), self.record.failure_rule
        for cell in self.record.cells:
            if matches(where or {}, cell.factors):
                read = by_name(stored, cell.addresses, cell.drawn)
                sources = {name: address.split("/")[0] for name, address in cell.addresses.items()}
                yield CellFits(
                    cell.factors,
                    list(sources),
                    read,
                    rule,
                    sources,
                    self.record.parts,
                    cell.excluded,
                )

    def fits(self, **where: Any) -> pd.DataFrame:
        """One row for each replication, estimator and coefficient, optionally of some cells only.

        `used` is False for a failed fit, and for a sample that the rule for failures drops.
        """
        return fits_of_cells(self.cells(where))

    def summarise(self, measures: Any) -> pd.DataFrame:
        """A summary by other measures, from the stored fits. The study's code is not needed."""
        record = self.record
        defined, kept = (
            self._defined(measures),
            KeptBootstraps(runs_root(self.folder) / STORE_FOLDER),
        )
        summary = summarise_cells(self.cells(), defined, record.coefficients, bootstraps=kept)
        for caution in summary.cautions:
            say(caution)
        return self._frame(summary.rows)

    def _defined(self, measures: Any) -> list[Measure]:
        record = self.record
        calls, losses = estimators_of(record), record.config.get("losses", ())
        defined = define_measures(measures, record.factors, calls, losses)
        check_references(defined, list(dict.fromkeys(calls + method_names(calls, record.parts))))
        return defined

    @cached_property
    def _table(self) -> Table:
        return Table(self.record, self.summary, self.markings, self.comparison, self.checks)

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
            width: Text is split into parts that fit it.
            blocks, rows, columns: Factors, `coefficient`, `estimator` or `measure`.
            digits: Decimals, for all measures or by measure.
            mcse: False leaves out the Monte Carlo errors, and notes the largest.
            marks: Mark the best methods, and values that are off their nominal level.
            printed: Show the published values beside ours.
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

    def plot(self, kind: str | Callable[..., "Figure"], **options: Any) -> "Figure":
        """A matplotlib figure of a kind in docs/tables.md. Save it with `.savefig("a.pdf")`."""
        from simstudy.report.plots import draw_plot

        return draw_plot(self, kind, options)

    def report(self) -> Path:
        """Write report.html, and its plots as PNG and PDF. Returns the page's path."""
        from simstudy.report.html import write_report

        return write_report(self, self._table)
