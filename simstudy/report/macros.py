"""LaTeX commands for single values, so that a rerun updates a paper's sentences too."""

import re
from collections.abc import Iterator
from typing import Any

from simstudy.core.errors import StudyError
from simstudy.core.factors import label
from simstudy.measures.summary.frames import REACHED_AT
from simstudy.report.tables.latex import number
from simstudy.report.tables.latex_text import escaped
from simstudy.report.tables.numbers import MISSING, rounded


def _anywhere(text: str) -> str:
    """So that it can stand in text and in mathematics."""
    plain = number(text)
    return rf"\ensuremath{{{plain.replace('$', '')}}}" if "$" in plain else plain


def commands(name: str, row: dict[str, Any], digits: int | None) -> Iterator[tuple[str, str]]:
    """The value, its Monte Carlo error and, for a maximum, where it is reached."""
    if not re.fullmatch("[A-Za-z]+", name):
        raise StudyError(f"a LaTeX command is named by letters alone, and cannot be {name}")
    value, error = rounded(row["value"], row["mcse"], digits)
    if value == MISSING:
        raise StudyError(f"{name}: {row['measure']} is undefined there")
    yield name, _anywhere(value)
    if error != MISSING:
        yield f"{name}Error", _anywhere(error)
    if place := row.get(REACHED_AT):
        yield f"{name}At", escaped(", ".join(map(label, place.values())))


def macros_file(definitions: list[tuple[str, str]]) -> str:
    names = [name for name, _ in definitions]
    for name in (name for name in names if names.count(name) > 1):
        raise StudyError(f"two commands would be called {name}")
    lines = (rf"\newcommand{{\{name}}}{{{text}}}" for name, text in definitions)
    return "\n".join(["% Written by simstudy from the results. Edits will be lost.", *lines, ""])
