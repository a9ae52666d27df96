"""Numbers as people write them: with either decimal mark, with thousands set apart, or absent."""

import re
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.notes import note

# Both in lower case.
SPREADSHEET_ERRORS = {"#n/a", "#div/0!", "#num!", "#value!", "#ref!", "#name?", "#null!"}
MISSING = {"", "na", "n/a", "nan", "null", "<na>", ".", *SPREADSHEET_ERRORS}
_NUMBER = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group}' \xa0\u202f]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][-+]?\d+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}


def parse(cell: str, mark: str) -> float | None:
    cell = cell.replace("\N{MINUS SIGN}", "-")
    if not _NUMBER[mark].fullmatch(cell):
        return None
    return float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(mark, "."))


def is_number(cell: str) -> bool:
    return any(parse(cell, mark) is not None for mark in _NUMBER)


def as_entered(value: Any) -> Any:
    """0.1 for a single-precision 0.1, even if it has since become 0.10000000149011612.

    Anything else is returned as it is, with NumPy's scalars as Python's.
    """
    if isinstance(value, np.float32 | np.float16):
        return float(str(value))
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and abs(value) < 1e7 and float(f"{value:.12g}") != value:
        short = float(f"{value:.6g}")
        return short if float(np.float32(short)) == value else value
    return value


def _marks_shown(cells: Iterable[object]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    shown: set[str] = set()
    for cell in cells:
        if isinstance(cell, str):
            readings = [mark for mark in _NUMBER if parse(cell, mark) is not None]
            shown.update(readings if len(readings) == 1 else ())
    return shown


def decimal_mark(
    table: pd.DataFrame, name: str, cells: Collection[str], of_model: bool = True
) -> str:
    """The mark that the column shows, or failing that the rest of the table.

    Only for a table `of_model` has the user a key to say which it is.
    """
    unclear = sorted(cell for cell in cells if parse(cell, ".") != parse(cell, ","))
    if not unclear:
        return "."
    shown = _marks_shown(cells) or _marks_shown(table.to_numpy().ravel())
    if len(shown) == 1:
        return shown.pop()
    if_grouped = "give 'model.decimal=\",\"'" if of_model else "remove it"
    delimiter = table.attrs.get("delimiter")
    if delimiter != ";" and not any("," in cell for cell in unclear):
        if delimiter in (",", None):
            return "."
        # Beside 950, 1.806 may well be 1806. Among its like, it was rounded to three places.
        if not any(re.fullmatch(r"[-+]?\d{2,3}", cell) for cell in cells):
            note(
                "decimal_mark",
                f"Column '{name}': the point in values such as '{unclear[0]}' is read as a decimal "
                f"mark. If it sets thousands apart, {if_grouped}.",
            )
            return "."
    advice = "Save the table as CSV, with commas between cells and no mark for thousands"
    if of_model:
        advice = "Say which with 'model.decimal=\".\"' or 'model.decimal=\",\"'"
    raise StudyError(
        f"column '{name}': cannot tell the decimal mark in values such as '{unclear[0]}'. {advice}"
    )
