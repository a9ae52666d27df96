"""The numbers that the papers print, and what is known about those that we do not reproduce."""

import csv
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from simstudy.study.factors import label, matches

_FOLDER = Path(__file__).with_name("published")
_UNEXPLAINED = "No cause is known. A few simulated cells in a thousand differ by chance alone."


@dataclass(frozen=True)
class PrintedCell:
    text: str
    value: float | None  # None where the paper says that there is no estimate
    se: float | None

    @property
    def unit(self) -> float:
        return 10.0 ** -len(self.text.partition(".")[2])


@cache
def printed_tables() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.csv"))


def _normalised(text: str) -> str:
    try:
        return label(float(text))
    except ValueError:
        return text


@cache
def printed_cells(table: str) -> tuple[list[str], dict[tuple[str, ...], PrintedCell]]:
    """A table's key columns, and its cells by their keys' labels."""
    with (_FOLDER / f"{table}.csv").open(newline="", encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    cells = {}
    for *key, value, se in rows:
        number = None if value == "none" else float(value)
        cells[tuple(map(_normalised, key))] = PrintedCell(value, number, float(se) if se else None)
    return header[:-2], cells


@cache
def paper_notes() -> dict[str, Any]:
    return yaml.safe_load(Path(__file__).with_name("notes.yaml").read_text(encoding="utf-8"))


def explanation(table: str, key: dict[str, str], agrees: bool) -> str:
    """Why a cell differs; for one that agrees, nothing."""
    if agrees:
        return ""
    for known in paper_notes()[table.split("_")[0]].get("differences", []):
        if fnmatchcase(table, known["table"]) and matches(known.get("cells", {}), key):
            return known["why"]
    return _UNEXPLAINED
