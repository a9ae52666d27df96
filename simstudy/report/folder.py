"""The files of a run's folder."""

from pathlib import Path

import pandas as pd
import yaml

from simstudy.engine.plan import Plan
from simstudy.files import write_atomically
from simstudy.record import PENDING_FILE, RECORD_FILE
from simstudy.results import Results
from simstudy.study.factors import check_keys
from simstudy.study.steps import as_mapping, resolve

REPORT_FILE = "report.html"


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if not isinstance(cell, str) or not cell.startswith(("=", "+", "-", "@", "\t", "\r")):
        return cell
    try:
        float(cell)
    except ValueError:
        return f"'{cell}"
    return cell


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    text = {
        name: frame[name].map(_inert) for name in frame.select_dtypes(exclude=["number", "bool"])
    }
    inert = frame.assign(**text).rename(columns=_inert)
    write_atomically(path, inert.to_csv(index=False, lineterminator="\n"))


def write_files(results: Results) -> None:
    """Everything but the report, which takes longer and so is written after the table is shown."""
    record, folder = results._record, results.folder
    text, path = record.to_json(), folder / RECORD_FILE
    if not path.is_file() or path.read_bytes() != text.encode():
        for outdated in (REPORT_FILE, "comparison.csv"):
            (folder / outdated).unlink(missing_ok=True)
        write_atomically(path, text)
    write_csv(folder / "summary.csv", results.summary)
    if results.comparison is not None:
        write_csv(folder / "comparison.csv", results.comparison.drop(columns="printed_text"))
    write_atomically(folder / "table.md", results.table("markdown"))
    write_atomically(folder / "table.tex", results.table("latex"))
    config = {"command": record.command, **record.config, "versions": record.versions}
    write_atomically(
        folder / "config.yaml", yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
    )
    (folder / PENDING_FILE).unlink(missing_ok=True)


def write_report_if_stale(results: Results) -> None:
    """A user's own plot function may have been edited, so a report with one is always stale."""
    targets = [plot["_target_"] for plot in results._record.plots or ()]
    own_plots = any("." in target and not target.startswith("simstudy.") for target in targets)
    if own_plots or not (results.folder / REPORT_FILE).exists():
        results.report()


def check_plots(plan: Plan) -> None:
    for spec in plan.study.plots or ():
        settings = resolve(as_mapping(spec, "plots"), "plots").given
        if measure := settings.get("measure"):
            check_keys([measure], (known.name for known in plan.measures), "measure in plots")
