"""Reading a printed table that has been typed up with one row for each cell."""

import re
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.factors import label
from simstudy.core.sections import PrintedCell, PrintedTable
from simstudy.readers.columns import place
from simstudy.readers.numerals import decimal_mark, parse
from simstudy.readers.tables import read_table

# The first that a table has is used, so that a run's comparison.csv gives the printed values.
_VALUE = ("printed", "value")
_ERROR = ("printed_mcse", "printed_se", "mcse", "se")
_NOT_KEYS = {*_VALUE, *_ERROR, "n_used", "n_failed", "tolerance", "agrees", "note", ""}
_ALSO_CALLED = {"method": "estimator", "estimand": "coefficient"}
_ALSO_CALLED |= dict.fromkeys(("notes", "remark", "remarks", "comment", "comments"), "note")
_NOT_PRINTED = {"", "na", "nan", "n/a", ".", "-", "--", "\N{EN DASH}", "\N{EM DASH}"}
_NO_ESTIMATE = "none"
_WITH_ERROR = re.compile(r"(.+?)\s*\((.+)\)")


class _Number(NamedTuple):
    value: float
    unit: float  # of its last digit
    is_bound: bool


def _texts(frame: pd.DataFrame, column: str | None) -> list[str]:
    if column is None:
        return [""] * len(frame)
    return [
        "" if cell is None or cell is pd.NA or cell != cell else label(cell).strip()
        for cell in frame[column]
    ]


def _values(frame: pd.DataFrame, column: str) -> list[str]:
    """Stored numbers have lost their last zeros, so each gets the most decimals of its measure."""
    texts = _texts(frame, column)
    measures = _texts(frame, "measure" if "measure" in frame else None)
    numbers = {
        position: Decimal(f"{cell:.12g}")
        for position, cell in enumerate(frame[column])
        if isinstance(cell, float) and Decimal(cell).is_finite()
    }
    decimals = defaultdict[str, int](int)
    for position, number in numbers.items():
        places = -int(number.as_tuple().exponent)
        decimals[measures[position]] = max(decimals[measures[position]], places)
    for position, number in numbers.items():
        texts[position] = f"{number:.{decimals[measures[position]]}f}"
    return texts


def _numeral(text: str) -> str:
    return text.lstrip("< ").rstrip("%*† ").replace("\N{EN DASH}", "-")


def _number(text: str, mark: str, where: str) -> _Number:
    numeral = _numeral(text)
    value = parse(numeral, mark)
    if value is None:
        raise StudyError(
            f"{where}: '{text}' is not a number. Write 0.95, 95.4%, 0.21 (0.004) or <0.001; "
            f"'{_NO_ESTIMATE}' if the paper says that there is no estimate; or leave it empty"
        )
    digits, _, exponent = numeral.lower().replace("\N{MINUS SIGN}", "-").partition("e")
    unit = 10.0 ** (int(exponent or 0) - len(digits.partition(mark)[2]))
    return _Number(value, unit, text.startswith("<"))


def _cell(key: list[str], text: str, error: str, note: str, mark: str, where: str) -> PrintedCell:
    if text.lower() == _NO_ESTIMATE:
        return PrintedCell(key, text, None, note=note)
    value, unit, is_bound = _number(text, mark, where)
    if is_bound:  # anything from zero up to it
        value, unit = value / 2, value
    if error.lower() in _NOT_PRINTED:
        return PrintedCell(key, text, value, unit, note=note)
    se = _number(error, mark, where)
    return PrintedCell(key, text, value, unit, se.value, se.is_bound, note)


def _as_ours(columns: list[str], keys: Sequence[str]) -> list[str]:
    spellings = _ALSO_CALLED | {name.casefold(): name for name in (*_NOT_KEYS, *keys)}
    return [n if n in keys else spellings.get(n.casefold(), n) for n in columns]


def printed_from_frame(frame: Any, where: str, keys: Sequence[str] = ()) -> PrintedTable:
    """Columns take the spelling of the summary's `keys`."""
    if not isinstance(frame, pd.DataFrame):
        raise StudyError(f"{where} must be a file's path or a DataFrame, not {frame!r:.60}")
    if any(frame.index.names):
        frame = frame.reset_index()
    frame = frame.set_axis(_as_ours([*map(str, frame.columns)], keys), axis="columns")
    value = next((name for name in _VALUE if name in frame), None)
    if value is None or frame.columns.has_duplicates:
        raise StudyError(
            f"{where} needs one row for each printed number, and columns named once each as in "
            f"summary.csv: the factors, estimator, measure, value and perhaps mcse. It has "
            f"{', '.join(frame.columns)}"
        )
    keys = [n for n in frame.columns if n not in _NOT_KEYS and not n.startswith("Unnamed: ")]
    labels = [_texts(frame, name) for name in keys]
    texts = _values(frame, value)
    errors = _texts(frame, next((name for name in _ERROR if name in frame), None))
    notes = _texts(frame, "note" if "note" in frame else None)
    for position, text in enumerate(texts):
        if both := _WITH_ERROR.fullmatch(text):
            texts[position], errors[position] = both.groups()
    mark = decimal_mark(frame, value, set(map(_numeral, texts + errors)), of_model=False)
    cells: dict[tuple[str, ...], PrintedCell] = {}
    for position, text in enumerate(texts):
        key, here = [own[position] for own in labels], f"{where}, {place(frame, position)}"
        if text.lower() in _NOT_PRINTED:
            continue
        if tuple(key) in cells:
            raise StudyError(f"{here}: a second value for {', '.join(key)}. Is a column missing?")
        cells[tuple(key)] = _cell(key, text, errors[position], notes[position], mark, here)
    if not cells:
        raise StudyError(f"{where} has no values")
    return PrintedTable(keys, list(cells.values()))


def printed_from_file(path: Path, keys: Sequence[str] = ()) -> PrintedTable:
    return printed_from_frame(read_table(path), str(path), keys)
