"""The numbers of a printed table, with the precision that their digits show."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.sections import PrintedCell
from simstudy.readers.columns import as_label
from simstudy.readers.numerals import MISSING, as_entered, decimal_mark, is_number, parse
from simstudy.readers.workbooks import Formatted

_DASHES = re.compile(r"[-:\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}]+")
_NO_ESTIMATE = "none"
_WITH_ERROR = re.compile(r"(.+?)\s*(?:\((.+)\)|(?:±|\+/-)\s*(.+))")


class Transcribed(NamedTuple):
    """One cell as it was typed.

    Attributes:
        key: Its label under each key of the table.
        value, error: Text, or a number if the source has types.
        column: The same for cells that the paper prints to the same number of decimals.
    """

    key: tuple[str, ...]
    value: Any
    place: str
    column: Hashable
    error: Any = ""
    note: str = ""


class _Number(NamedTuple):
    value: float
    unit: float  # of its last digit
    is_bound: bool


def is_blank(text: str) -> bool:
    """Whether a cell says that the paper prints nothing there."""
    return text.lower() in MISSING or bool(_DASHES.fullmatch(text))


def _apart(text: str) -> tuple[str, str]:
    """The value and the error of 0.21 (0.004)."""
    both = _WITH_ERROR.fullmatch(text)
    return (both[1], both[2] or both[3]) if both else (text, "")


def _numeral(text: str) -> str:
    return text.lstrip("< ").rstrip("%*†‡ ").replace("\N{EN DASH}", "-")


def is_value(text: str) -> bool:
    return is_number(_numeral(_apart(text)[0]))


def _shown(cell: Any) -> str:
    return cell.text if isinstance(cell, Formatted) else as_label(cell)


def _texts(typed: Sequence[Transcribed]) -> list[str]:
    """Stored numbers have lost their last zeros, so each gets the most decimals of its column."""
    texts = [_shown(one.value) for one in typed]
    numbers = {
        position: Decimal(f"{value:.12g}")
        for position, value in enumerate(as_entered(one.value) for one in typed)
        if type(value) is float and Decimal(value).is_finite()
    }
    decimals = defaultdict[Hashable, int](int)
    for position, number in numbers.items():
        column = typed[position].column
        decimals[column] = max(decimals[column], -int(number.as_tuple().exponent))
    for position, number in numbers.items():
        texts[position] = f"{number:.{decimals[typed[position].column]}f}"
    return texts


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


def _cell(typed: Transcribed, mark: str) -> PrintedCell:
    key, text, note = list(typed.key), typed.value, typed.note
    if text.lower() == _NO_ESTIMATE:
        return PrintedCell(key, text, None, note=note)
    value, unit, is_bound = _number(text, mark, typed.place)
    if is_bound:  # anything from zero up to it
        value, unit = value / 2, value
    if is_blank(typed.error):
        return PrintedCell(key, text, value, unit, note=note)
    se = _number(typed.error, mark, typed.place)
    return PrintedCell(key, text, value, unit, se.value, se.is_bound, note)


def printed_cells(typed: Sequence[Transcribed], delimiter: str | None) -> list[PrintedCell]:
    """Those that hold anything. The file's `delimiter` is a clue to its decimal mark."""
    filled = {}
    for one, text in zip(typed, _texts(typed), strict=True):
        if is_blank(text):
            continue
        if one.key in filled:
            raise StudyError(
                f"{one.place}: a second value for {', '.join(one.key)}. Is a column of labels "
                "missing, or headed otherwise than in the study and its labels?"
            )
        value, error = _apart(text)
        filled[one.key] = one._replace(value=value, error=error or _shown(one.error).strip("()"))
    numerals = {_numeral(text) for one in filled.values() for text in (one.value, one.error)}
    # Labels such as 0,5 show the mark too.
    seen = pd.DataFrame([*numerals, *{label for key in filled for label in key}])
    seen.attrs["delimiter"] = delimiter
    mark = decimal_mark(seen, "value", numerals, of_model=False)
    return [_cell(one, mark) for one in filled.values()]
