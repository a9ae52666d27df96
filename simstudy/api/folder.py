"""A run's folder: its name and its files."""

import json
import re
import sys
from pathlib import Path

import pandas as pd
import yaml

from simstudy.api.records import as_data, config_of
from simstudy.api.results import Results
from simstudy.core.factors import check_keys
from simstudy.core.own_code import is_installed
from simstudy.core.steps import as_mapping, resolve
from simstudy.engine.execution import Backend
from simstudy.engine.workers.pool import Pool
from simstudy.report.canvas import MATPLOTLIB
from simstudy.report.finished_run import is_built_in_plot
from simstudy.store.files import digest, write_atomically
from simstudy.store.folders import Folders, seen_from
from simstudy.store.pending import PENDING_FILE
from simstudy.store.record import RECORD_FILE, REPORT_FILE
from simstudy.store.store import remove_other_copies
from simstudy.study.plan import Plan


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


# A script's own path, and a notebook's in JupyterLab and in VS Code.
_PATHS = ("__file__", "__session__", "__vsc_ipynb_file__")


def script(runs: Path) -> str:
    """The user's script or notebook that is running, if there is one."""
    paths = (vars(sys.modules["__main__"]).get(name) for name in _PATHS)
    own = (Path(path) for path in paths if isinstance(path, str) and not is_installed(path))
    return next((seen_from(runs, path) for path in own), "")


def folder_of(plan: Plan, runs: Path, question: object = None) -> Path:
    """`question` is what else tells the study from others."""
    identity = json.dumps([config_of(plan.study), plan.data, as_data(question), script(runs)])
    return Folders(runs.resolve()).claim(f"{plan.study.name}-{digest(identity)[:8]}")


# They are slow to import, and can be loaded while the workers start.
REPORT_LIBRARIES = ("simstudy.report.html", *MATPLOTLIB)
_PLOT_LINK = re.compile(rb'<a href="(plots/[^"]+)">')


def write_files(results: Results) -> None:
    """Everything but the report, which takes longer and so is written after the table is shown."""
    record, folder = results.record, results.folder
    text, path = record.to_json(), folder / RECORD_FILE
    if not path.is_file() or path.read_bytes() != text.encode():
        for outdated in (REPORT_FILE, "comparison.csv"):
            (folder / outdated).unlink(missing_ok=True)
        write_atomically(path, text)
    write_tables(results)
    remove_other_copies(folder, record.pins)
    (folder / PENDING_FILE).unlink(missing_ok=True)


def write_tables(results: Results) -> None:
    """The files that are made from the record."""
    record, folder = results.record, results.folder
    write_csv(folder / "summary.csv", results.summary)
    if results.comparison is not None:
        write_csv(folder / "comparison.csv", results.comparison.drop(columns="printed_text"))
    write_atomically(folder / "table.md", results.table("markdown"))
    write_atomically(folder / "table.tex", results.table("latex"))
    config = {"command": record.command, **record.config, "versions": record.versions}
    write_atomically(
        folder / "config.yaml", yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
    )


def _is_stale(results: Results) -> bool:
    """A user's own plot function may have been edited, so a report with one is always stale."""
    if not all(is_built_in_plot(plot) for plot in results.record.plots or ()):
        return True
    try:
        links = _PLOT_LINK.findall((results.folder / REPORT_FILE).read_bytes())
    except OSError:
        return True
    return not all((results.folder / link.decode()).is_file() for link in links)


def write_report_if_stale(results: Results, jobs: int | None = None) -> None:
    """`jobs` is as for a run: the plots are drawn in so many processes."""
    if _is_stale(results):
        from simstudy.report.figures import draw_side_by_side

        draw_side_by_side(results, Pool(jobs, Backend()).workers)
        results.report()


def check_plots(plan: Plan) -> None:
    for spec in plan.study.plots or ():
        settings = resolve(as_mapping(spec, "plots"), "plots").given
        if measure := settings.get("measure"):
            check_keys([measure], (known.name for known in plan.measures), "measure in plots")
