"""The self-contained report of a run, and the index of many."""

from base64 import b64encode
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from simstudy.core.factors import describe
from simstudy.measures.cell_fits import in_failures
from simstudy.measures.published.printed import shipped_papers
from simstudy.report.choice import is_large
from simstudy.report.design import design_text
from simstudy.report.figures import save_figures
from simstudy.report.findings import findings, who_wins_where
from simstudy.report.finished_run import FinishedRun
from simstudy.report.tables.html import html
from simstudy.report.tables.sentences import samples_drawn
from simstudy.report.tables.table import Table
from simstudy.store.files import write_atomically
from simstudy.store.record import REPORT_FILE, Record


@cache
def _templates() -> Environment:
    return Environment(
        loader=PackageLoader("simstudy.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def _troubles(record: Record) -> list[dict[str, Any]]:
    """For each estimator and cause: the total, and the row of the cell that has the most."""
    causes = defaultdict(list)
    for row in record.failures:
        causes[row["estimator"], row["status"].replace("_", " ")].append(row)
    for row in record.warnings:
        causes[row["estimator"], "warning; the fit is used"].append(row)
    drawn = samples_drawn(record) if causes else {}
    troubles = []
    for (name, cause), rows in causes.items():
        worst, total = max(rows, key=lambda row: row["count"]), sum(row["count"] for row in rows)
        where = describe(
            {name: worst[in_failures(name)] for name in record.factors + record.searched}
        )
        share = total / drawn[name]
        troubles.append({**worst, "cause": cause, "total": total, "share": share, "where": where})
    return troubles


def write_report(results: FinishedRun, table: Table, plots: Sequence[Any] | None) -> Path:
    record, names = results.record, table.names()
    large = is_large(record)
    grid = table.grid(in_words=True, marks=True, flat=large)
    paper = record.published.table if record.published else record.name
    if record.estimates or (record.published and record.published.printed):
        paper = ""  # the user's own file, whatever its name
    page = (
        _templates()
        .get_template("report.html")
        .render(
            record=record,
            title=grid.title,
            names=names,
            table=html(replace(grid, findings=[]), sortable=large),  # the findings have a section
            large=large,
            standings=list(who_wins_where(table)) if large else [],
            doubts=grid.findings,
            findings=findings(table),
            design=design_text(table, "html"),
            troubles=_troubles(record),
            figures=save_figures(results, plots),
            base64=lambda content: b64encode(content).decode(),
            paper=shipped_papers().get(paper.split("_")[0]) if "_" in paper else None,
        )
    )
    write_atomically(results.report_folder / REPORT_FILE, page)
    return results.report_folder / REPORT_FILE


def write_index(path: Path, scores: list[Any], command: str) -> None:
    template = _templates().get_template("index.html")
    write_atomically(path, template.render(scores=scores, papers=shipped_papers(), command=command))
