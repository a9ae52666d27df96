"""A finished run: its summary, its fits, its tables and its plots."""

import os
import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from msgspec.structs import replace

from simstudy.api import questions
from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, label, listed, matches
from simstudy.core.messages import for_output, say
from simstudy.engine.reuse.bootstraps import KeptBootstraps
from simstudy.external.table_fits import TableFits, read_estimates
from simstudy.measures.cell_fits import CellFits, in_failures, method_names
from simstudy.measures.checks.audit import OF_MEASURES, Audit
from simstudy.measures.definition import Measure
from simstudy.measures.published.comparison import compare_with_print
from simstudy.measures.published.pairs import Matching
from simstudy.measures.published.printed import printed_table
from simstudy.measures.summary.entries import Entry
from simstudy.measures.summary.frames import (
    MARKING,
    fits_of_cells,
    key_labels,
    markings_frame,
    plain,
    rows_frame,
    summary_frame,
)
from simstudy.measures.summary.head_to_head import head_to_head
from simstudy.measures.summary.summary import Summary, summarise_cells
from simstudy.report.design import design_text
from simstudy.report.macros import commands, macros_file
from simstudy.report.tables.html import for_documents, html
from simstudy.report.tables.latex import latex
from simstudy.report.tables.markdown import markdown
from simstudy.report.tables.table import Digits, Table
from simstudy.report.tables.text import text
from simstudy.store.files import digest, write_atomically
from simstudy.store.folders import runs_root
from simstudy.store.readers import by_name, reader
from simstudy.store.record import CellRecord, Record
from simstudy.store.store import STORE_FOLDER, Store
from simstudy.study.description import Function, Functions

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

    def __init__(
        self,
        record: Record,
        folder: Path,
        plots: Sequence[Any] | None = None,
        measures: Sequence[Measure] = (),
        whole: Record | None = None,
    ) -> None:
        self.record = record
        self.folder = folder
        # As the study has them: a record's names are never imported.
        self._plots, self._measures = plots, measures
        self._whole = whole or record  # of which this is a selection, or has other measures

    def __getstate__(self) -> dict[str, Any]:
        kept = {"record": self.record, "folder": self.folder, "_whole": self._whole}
        return kept | {"_plots": None, "_measures": ()}

    def __repr__(self) -> str:
        return for_output(self.table())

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
        factors = [*map(in_failures, self.record.factors + self.record.searched)]
        columns = [*factors, "estimator", "status", "count", "replication", "message"]
        return rows_frame(self.record.failures, factors, columns)

    @cached_property
    def warnings(self) -> pd.DataFrame:
        """As `failures`, for the fits that warned and were used all the same."""
        factors = [*map(in_failures, self.record.factors + self.record.searched)]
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
        levels = key_labels(self.summary, record.factors)
        cells = [by_levels.get(own, record.cells[0]) for own in levels]  # or is across cells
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
        check_keys(where or {}, self.record.factors + self.record.searched, "factor")
        wanted = [cell for cell in self.record.cells if matches(where or {}, cell.factors)]
        return self._read(wanted, self.record.shown or None)

    def _read(self, cells: Sequence[CellRecord], shown: Sequence[str] | None) -> Iterator[CellFits]:
        whole = self._whole
        numbers = {id(cell): number for number, cell in enumerate(whole.cells)}
        stored = (
            None if whole.estimates else reader(Store(runs_root(self.folder), self.folder), whole)
        )
        for cell in cells:
            if stored:
                read = by_name(stored, cell.addresses, cell.drawn)
                sources = {name: address.split("/")[0] for name, address in cell.addresses.items()}
                rule = cell.failure_rule or whole.failure_rule
                fits = CellFits(
                    cell.factors, [*sources], read, rule, sources, whole.parts, cell.excluded
                )
            else:
                fits = self._outside_fits.cell(numbers[id(cell)], cell.factors)
            fits.shown, fits.worst_for = shown, cell.worst_for
            yield fits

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
        fits, selected = fits_of_cells(self.cells(where)), self.record.coefficients
        # Only `select` replaces them. A study's own `coefficients` hide no fits.
        if selected is self._whole.coefficients or fits.empty:
            return fits
        names = fits["coefficient"]
        return fits[names.isin(listed(selected)) | names.isna()].reset_index(drop=True)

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
        summary = self._summarise(self.record, questions.defined(self.record, measures))
        for note in summary.notes:
            say(note.text)
        return self._frame(summary.rows)

    def _summarise(
        self, record: Record, measures: Sequence[Measure], keep_entries: bool = False
    ) -> Summary:
        """With the findings of the checks that concern measures, unless entries are wanted."""
        store, cells = (
            runs_root(self.folder) / STORE_FOLDER,
            self._read(record.cells, record.shown or None),
        )
        audit = Audit(measures, record.config.get("silence", ()), record.coefficients)
        selected = set(map(id, record.cells))
        summary = summarise_cells(
            cells if keep_entries else audit.watch(cells),
            measures,
            record.coefficients,
            record.exact,
            KeptBootstraps(store) if store.is_dir() else None,
            unselected=self._read([c for c in self._whole.cells if id(c) not in selected], ()),
            keep_entries=keep_entries,
            searched=record.searched,
        )
        if not keep_entries:
            findings = audit.findings(summary.of_cells)
            summary.notes += (finding for finding in findings if finding.code in OF_MEASURES)
        return summary

    def _with(self, record: Record, measures: Sequence[Measure]) -> "Results":
        return Results(record, self.folder, None, measures, self._whole)

    def select(self, **where: object) -> "Results":
        """Some of the cells, methods, estimands or measures. Nothing is fitted again.

        Marks are then among the selected methods, and a summary across cells is over the selected
        cells. A reference, a null cell or a baseline still serves if it is not selected.

        Args:
            **where: A level, or a list of levels, for any of the factors, `estimator`, `measure`,
                `coefficient` (which may name a vector or a matrix) and the summary's other keys.

        Returns:
            `Results` with their own tables, plots, checks and fits. These stay as they are.

        Example:
            >>> import pandas as pd, simstudy
            >>> table = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.7, 1.7, 0.9, 1.3]})
            >>> results = simstudy.from_table(table, truth=1, by="n", report=False)
            >>> results.select(n=40, measure="bias").summary[["n", "value", "mcse"]]
                n  value  mcse
            0  40    0.1   0.2
        """
        part = questions.narrowed(self.record, where)
        measures = questions.own_measures(self.record, self._measures, part.measures)
        summary = self._summarise(part, measures) if measures else Summary()
        return self._with(questions.refreshed(part, summary, measures, where), measures)

    def measure(self, measures: Functions) -> "Results":
        """The same fits by other measures. The study's code is not needed.

        Args:
            measures: As for a `Study`. A name that the study gave to a measure stands for that one.

        Returns:
            `Results` with their own tables, plots and checks. These stay as they are.

        Example:
            >>> import pandas as pd, simstudy
            >>> table = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.7, 1.7, 0.9, 1.3]})
            >>> results = simstudy.from_table(table, truth=1, by="n", report=False)
            >>> results.measure({"mae": {"mean_over": "n"}}).summary["value"].round(2).tolist()
            [0.35]
        """
        defined = questions.asked_for(self.record, self._measures, measures)
        return self._with(
            questions.remeasured(self.record, self._summarise(self.record, defined), defined),
            defined,
        )

    def entries(self, measure: str) -> list[Entry]:
        """A measure's rows with the influences that pair them; none if its definition is not held.

        :meta private:
        """
        measures = questions.own_measures(self.record, self._measures, [measure])
        return self._summarise(self.record, measures, keep_entries=True).entries if measures else []

    def compare(self, mine: str, other: str, measure: Function | None = None) -> pd.DataFrame:
        """Two methods' paired difference in each cell, and which is the better.

        The chance of any wrong verdict but a tie is at most 5%, however many the cells.

        Args:
            mine: The method that the verdicts are on.
            other: Its rival.
            measure: One of the study's, or any other that has a goal. It may be left out if the
                study has only one.

        Returns:
            A frame with the factors, the `difference` (mine - other), its `mcse` and the `verdict`:
            "better", "worse" or "tie". A win by invalid inference is a tie, and `withheld` says
            why. It prints as its wins, ties and losses, with the worst cells.

        Example:
            >>> import pandas as pd, simstudy
            >>> wide = pd.DataFrame({"a": [0.1, -0.2, 0.1, 0.2], "b": [1.1, -1.2, 1.0, 1.2]})
            >>> columns = {"a": "a", "b": "b"}
            >>> results = simstudy.from_table(wide, estimate=columns, truth=0, report=False)
            >>> paired = results.compare("a", "b", measure="mae")
            >>> paired[["difference", "mcse", "verdict"]].round(3)
               difference   mcse verdict
            0      -0.975  0.025  better
        """
        record = self.record
        if measure is None and len(record.measures) > 1:
            raise StudyError(f"say which measure to compare by: {', '.join(record.measures)}")
        measure = measure or next(iter(record.measures))
        if isinstance(measure, str) and measure in record.measures:
            defined = questions.needed(record, self._measures, measure)
        else:
            defined = questions.defined(record, [measure])
        methods = record.shown or method_names(record.estimators, record.parts)
        check_keys([mine, other], methods, "estimator")
        pair = replace(record, shown=[mine, other])
        entries = self._summarise(pair, defined, keep_entries=True).entries
        if entries and not any(entry.goal.better for entry in entries):
            raise StudyError(
                f"{defined[0].name} has no goal, so neither method can be better. Give it one, as "
                f"in measure={{'_target_': ..., 'goal': 'low'}}"
            )
        found = head_to_head(
            entries, (mine, other), record.factors, record.coefficients, record.exact
        )
        if found is None:
            raise StudyError(f"{mine} and {other} have no value of {defined[0].name} in common")
        return found

    @property
    def report_folder(self) -> Path:
        """Where `report` writes. That of a selection is beneath the run's, whose report it leaves.

        :meta private:
        """
        if self._whole is self.record:
            return self.folder
        return self.folder / "selections" / digest(self.record.to_json())[:8]

    @cached_property
    def _table(self) -> Table:
        return Table(self.record, self.summary, self.markings, self.comparison)

    def table(
        self,
        format: Literal["text", "markdown", "latex", "html"] = "text",
        width: int = 80,
        *,
        blocks: str | Sequence[str] | None = None,
        rows: str | Sequence[str] | None = None,
        columns: str | Sequence[str] | None = None,
        digits: Digits = None,
        mcse: bool | None = None,
        marks: bool | None = None,
        printed: bool | None = None,
        caption: str | None = None,
        label: str | None = None,
        notes: bool | str | None = None,
        float: bool | Literal["column", "page"] = True,
        escape: bool = True,
    ) -> str:
        """The summary as a table. What is not given is as in the study; see docs/tables.md.

        Args:
            format: "text", "markdown", "latex", or "html" for a word processor.
            width: Text is split into parts that fit it.
            blocks: What splits the table into panels: factors, `coefficient`, `estimator` or
                `measure`.
            rows: Which of those go down the side.
            columns: Which go across the top.
            digits: Decimals, for all measures or by measure.
            mcse: False leaves out the Monte Carlo errors, and notes the largest.
            marks: Mark the best methods, and values that are off their nominal level.
            printed: Show the published values beside ours.
            caption: In place of the title and the caption.
            label: For LaTeX. By default `tab:` and the study's name, with a suffix for any table
                but the study's own.
            notes: True for all, False for none, or your own text. By default LaTeX and HTML have
                a short legend, and the other formats all notes, with the checks' findings.
            float: For LaTeX. False gives the `tabular` alone. "column" fits it into one column of
                two, and "page" spans both; by default it spans them if it is too wide for one.
            escape: False lets labels, the caption and the notes hold LaTeX.

        Returns:
            The table with its caption and notes.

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
        check_keys([format], ["text", "markdown", "latex", "html"], "format")
        if not isinstance(float, bool):
            check_keys([float], ["column", "page"], "float")
        layout: dict[str, Any] = {"blocks": blocks, "rows": rows, "columns": columns}
        layout |= {"digits": digits, "mcse": mcse, "marks": marks, "printed": printed}
        for_print = format in ("latex", "html")
        whole = self._table.grid(in_words=for_print, **layout)
        is_bare = format == "latex" and not float and notes is None
        grid = whole.for_author(caption, False if is_bare else notes, is_brief=for_print)
        if format == "text":
            return text(grid, width)
        if format != "latex":
            return markdown(grid) if format == "markdown" else for_documents(grid)
        comments = [] if grid.findings else map(str, whole.findings)
        return latex(
            grid, self._label(layout, caption) if label is None else label, float, escape, comments
        )

    def _label(self, layout: dict[str, Any], caption: str | None) -> str:
        """It depends on what a table shows and not on its values, so a rerun keeps it."""
        name = f"tab:{re.sub('[^A-Za-z0-9_]+', '-', self.record.name)}"
        if (
            self._whole is self.record
            and caption is None
            and all(v is None for v in layout.values())
        ):
            return name
        shown = {key: levels.texts for key, levels in self._table.keys.items()}
        across = [each.across for each in self.record.measures.values()]
        return f"{name}-{digest(repr([layout, caption, shown, across]))[:6]}"

    def macros(self, path: str | os.PathLike[str], /, **values: Mapping[str, object]) -> Path:
        r"""Write LaTeX commands for single values, so that a rerun updates the sentences too.

        Each value is rounded to the first digit of its Monte Carlo error. Beside `\name` there is
        `\nameError` and, for a maximum or a worst case, `\nameAt`.

        Args:
            path: The file to write, for `\input`.
            **values: For each command, the levels that pick one row of the summary, as for
                `select`, and `digits` if you want other decimals. The `measure` may be any.

        Returns:
            The path.

        Example:
            >>> import pandas as pd, simstudy
            >>> table = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.7, 1.7, 0.9, 1.3]})
            >>> results = simstudy.from_table(table, truth=1, by="n", report=False)
            >>> path = results.macros("numbers.tex", biasLarge={"measure": "bias", "n": 40})
            >>> print(*path.read_text().splitlines()[1:])
            \newcommand{\biasLarge}{0.1} \newcommand{\biasLargeError}{0.2}
        """
        definitions: list[tuple[str, str]] = []
        for name, given in values.items():
            where: dict[str, Any] = dict(given)
            digits, measure = where.pop("digits", None), where.get("measure")
            is_other = measure is not None and not (
                isinstance(measure, str) and measure in self.record.measures
            )
            record = self.measure([where.pop("measure")]).record if is_other else self.record
            definitions += commands(name, questions.one_row(record, where, name), digits)
        write_atomically(Path(path).expanduser(), macros_file(definitions))
        return Path(path).expanduser()

    def design(
        self, format: Literal["markdown", "latex", "html"] = "markdown", *, escape: bool = True
    ) -> str:
        """The facts of a paper's simulation section, as the report has them.

        They are in the order of ADEMP (Morris, White and Crowther, 2019): aims, data, estimands,
        methods and measures. Then come the replications, failures, seed and software.

        Args:
            format: "markdown", "latex" or "html".
            escape: False lets labels and aims hold LaTeX.

        Example:
            >>> import pandas as pd, simstudy
            >>> table = pd.DataFrame({"n": [10, 10, 40, 40], "estimate": [0.7, 1.7, 0.9, 1.3]})
            >>> results = simstudy.from_table(table, truth=1, by="n", report=False)
            >>> "- Factor n: 10 and 40." in results.design()
            True
        """
        check_keys([format], ["markdown", "latex", "html"], "format")
        return design_text(self._table, format, escape)

    def plot(self, kind: str | Callable[..., "Figure"], **options: object) -> "Figure":
        """Draw the summary or the fits.

        Args:
            kind: A name in docs/tables.md, such as "lines" or "zip_plot", or a function that takes
                the results and returns a figure.
            **options: That kind's own, as `help(simstudy.report.plots.lines)` lists them.
                Any built-in kind also takes `width`, in inches or as in "8.5cm", at which its type
                is of 8 and 9 points; `log_x` and `log_y`; and `escape=False`, for labels that
                hold mathematics between dollars.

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

        That of a selection, or of other measures, goes into a folder of its own beneath it.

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
