"""Finding the printed table that a study names: the user's own, or one that the library ships."""

import os
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from simstudy.core.errors import StudyError, unknown
from simstudy.core.factors import check_keys
from simstudy.core.options import section
from simstudy.core.sections import PrintedTable, Published
from simstudy.measures.definition import Measure, summary_keys

_SHIPPED = "simstudy.papers.printed"


def shipped_table(name: str) -> PrintedTable:
    return import_module(_SHIPPED).printed_table(name)


def shipped_papers() -> dict[str, Any]:
    """Each paper's citation and notes, by the prefix of its experiments' names."""
    return import_module(_SHIPPED).paper_notes()


def _find_file(name: str | os.PathLike[str], shipped: list[str]) -> Path:
    """It is looked for where a study's modules are: here, and beside the script or config."""
    path = Path(name).expanduser()
    for folder in ("", *sys.path):
        if Path(folder, path).is_file():
            return Path(folder, path)
    if path.suffix or path.parent != Path():
        raise StudyError(f"published.table: there is no file {path} here or beside the study")
    raise unknown("published.table", name, shipped)


def define_published(
    settings: Any, factors: list[str], measures: list[Measure], exact: bool
) -> Published:
    """A user's table is read now, and kept, so that the run's folder opens without the file."""
    if isinstance(settings, dict):
        check_keys(settings, ["table", "reps", "source"], "key in published")
    published = section(Published, settings, "published")
    given, shipped = published.table, import_module(_SHIPPED).printed_tables()
    if isinstance(given, str) and given in shipped:
        return published
    from simstudy.measures.published.printed_file import printed_from_file, printed_from_frame

    keys = summary_keys(factors, measures)
    if isinstance(given, str | os.PathLike):
        path = _find_file(given, shipped)
        name, printed = path.name, printed_from_file(path, keys)
    else:
        name, printed = "a data frame", printed_from_frame(given, "published.table", keys)
    check_keys(printed.keys, keys, "column in published.table")
    lacks_errors = any(cell.se is None and cell.value is not None for cell in printed.cells)
    if lacks_errors and published.reps is None and not exact:
        raise StudyError(
            "published.reps needs a value: the table does not give every Monte Carlo error, so "
            "they are worked out from the paper's number of replications"
        )
    return replace(published, table=name, printed=printed)


def printed_table(published: Published) -> PrintedTable:
    return published.printed or shipped_table(published.table)
