"""Finding the printed table that a study names: the user's own, or one that the library ships."""

import os
import sys
from collections.abc import Mapping
from dataclasses import fields, replace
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
    settings: Any,
    factors: list[str],
    measures: list[Measure],
    exact: bool,
    labels: Mapping[str, str] | None = None,
) -> Published:
    """A user's table is read now, and kept, so that the run's folder opens without the file.

    `exact` is whether the study's own values are.
    """
    if isinstance(settings, dict):
        own = [field.name for field in fields(Published) if field.name != "printed"]
        check_keys(settings, own, "key in published")
    published = section(Published, settings, "published")
    if published.exact and published.reps:
        raise StudyError("published: exact values come from no replications; give exact or reps")
    given, shipped = published.table, import_module(_SHIPPED).printed_tables()
    if isinstance(given, str) and given in shipped:
        return published
    from simstudy.measures.published.printed_file import PrintedReader

    reader = PrintedReader(summary_keys(factors, measures), labels)
    if isinstance(given, str | os.PathLike):
        path = _find_file(given, shipped)
        name, printed = path.name, reader.file(path, published.encoding, published.sheet)
    else:
        name, printed = "a data frame", reader.frame(given, "published.table")
    if published.exact and any(cell.se for cell in printed.cells):
        raise StudyError(f"published.exact is set, but {name} gives Monte Carlo errors")
    lacks_errors = any(cell.se is None and cell.value is not None for cell in printed.cells)
    if lacks_errors and not (published.reps or published.exact or exact):
        raise StudyError(
            "published.reps needs a value: the table does not give every Monte Carlo error, so "
            "they are worked out from the paper's number of replications. If its values were "
            "not simulated, set published.exact"
        )
    return replace(published, table=name, printed=printed)


def printed_table(published: Published) -> PrintedTable:
    return published.printed or shipped_table(published.table)
