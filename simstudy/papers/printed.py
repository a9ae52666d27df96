"""The numbers that the papers print, and what is known about those that we do not reproduce."""

from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from simstudy.core.errors import unknown
from simstudy.core.factors import matches
from simstudy.core.sections import PrintedTable

_FOLDER = Path(__file__).with_name("published")


@cache
def printed_tables() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.csv"))


@cache
def printed_table(table: str) -> PrintedTable:
    """Read like a user's file, with the notes that explain our differences."""
    from simstudy.measures.published.printed import PrintedReader

    if table not in printed_tables():
        raise unknown("published.table", table, printed_tables())
    printed = PrintedReader().file(_FOLDER / f"{table}.csv")
    cells = []
    for cell in printed.cells:
        key = dict(zip(printed.keys, map(_level, cell.key), strict=True))
        cells.append(replace(cell, note=_why_different(table, key)))
    return PrintedTable(printed.keys, cells)


@cache
def paper_notes() -> dict[str, Any]:
    return yaml.safe_load(Path(__file__).with_name("notes.yaml").read_text(encoding="utf-8"))


def _level(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text


def _why_different(table: str, key: dict[str, float | str]) -> str:
    for known in paper_notes()[table.split("_")[0]].get("differences", []):
        if fnmatchcase(table, known["table"]) and matches(known.get("cells", {}), key):
            return known["why"]
    return ""
