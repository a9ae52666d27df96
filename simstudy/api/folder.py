"""A run's folder: its name and its files."""

import json
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from simstudy.api.records import as_data, config_of
from simstudy.api.results import Results
from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys
from simstudy.core.messages import say
from simstudy.core.own_code import is_installed
from simstudy.core.privacy import without_home
from simstudy.core.shell import typed
from simstudy.core.steps import as_mapping
from simstudy.engine.execution import Backend
from simstudy.engine.workers.pool import Pool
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


def _csv(frame: pd.DataFrame) -> str:
    text = {
        name: frame[name].map(_inert) for name in frame.select_dtypes(exclude=["number", "bool"])
    }
    return frame.assign(**text).rename(columns=_inert).to_csv(index=False, lineterminator="\n")


# A script's own path, and a notebook's in JupyterLab and in VS Code.
_PATHS = ("__file__", "__session__", "__vsc_ipynb_file__")


def _running_script() -> Path | None:
    paths = (vars(sys.modules["__main__"]).get(name) for name in _PATHS)
    return next((Path(p) for p in paths if isinstance(p, str) and not is_installed(p)), None)


def script(runs: Path) -> str:
    """The user's script or notebook that is running, if there is one."""
    return seen_from(runs, path) if (path := _running_script()) else ""


def script_from_here() -> str:
    """From the working folder; but from outside the home folder, a path into it would name it."""
    if (path := _running_script()) is None or not path.is_file():
        return ""
    if path.resolve().is_relative_to(Path.home()) and not Path.cwd().is_relative_to(Path.home()):
        return without_home(path.resolve().as_posix())
    return seen_from(Path.cwd(), path)


def folder_of(plan: Plan, runs: Path, question: object = None) -> Path:
    """`question` is what else tells the study from others."""
    identity = json.dumps([config_of(plan.study), plan.data, as_data(question), script(runs)])
    return Folders(runs.resolve()).claim(f"{plan.study.name}-{digest(identity)[:8]}")


_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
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


def tables_of(results: Results) -> dict[str, str]:
    """The files that are made from the record, by name."""
    record, files = results.record, {"summary.csv": _csv(results.summary)}
    if results.comparison is not None:
        files["comparison.csv"] = _csv(results.comparison.drop(columns="printed_text"))
    files |= {"table.md": results.table("markdown"), "table.tex": results.table("latex")}
    config = {
        "command": record.command or (record.script and typed(["python", record.script])),
        **_runnable(record.config, Path(record.script).stem),
        "versions": record.versions,
    }
    return files | {
        "config.yaml": yaml.dump(config, Dumper=_DUMPER, sort_keys=False, allow_unicode=True)
    }


def _runnable(value: Any, module: str) -> Any:
    """With a script's functions under the name by which it is imported, and text kept as text."""
    if isinstance(value, dict):
        return {key: _runnable(item, module) for key, item in value.items()}
    if isinstance(value, list):
        return [_runnable(item, module) for item in value]
    if not isinstance(value, str):
        return value
    if module and value.startswith("__main__."):
        return module + value.removeprefix("__main__")
    return re.sub(r"\$\{(?!oc\.env:)", r"\\${", value)


def write_tables(results: Results) -> None:
    """A file that another program holds open, as Excel does on Windows, gets another name."""
    for name, text in tables_of(results).items():
        path = results.folder / name
        beside = path.with_stem(f"{path.stem}.new")
        try:
            if not path.is_file() or path.read_bytes() != text.encode():
                write_atomically(path, text)
        except (StudyError, PermissionError) as error:
            if not isinstance(error.__cause__ or error, PermissionError):
                raise
            write_atomically(beside, text)
            say(f"{path} is open in another program and so is outdated. See {beside.name}.")
        else:
            with suppress(OSError):
                beside.unlink()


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
        from simstudy.report.plots import plot_step

        options = as_mapping(spec, "plots")
        settings = plot_step(options.pop("_target_", None), options)[0].given
        if measure := settings.get("measure"):
            check_keys([measure], (known.name for known in plan.measures), "measure in plots")
