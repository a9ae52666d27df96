"""A worksheet as a person sees it: the first that shows, with its merged cells and its formats."""

import io
import re
from pathlib import Path
from typing import Any
from unicodedata import normalize

from simstudy.core.errors import unknown
from simstudy.core.messages import say
from simstudy.readers.delimited import RawTable

# Text in quotes, escaped characters, padding and colours, none of which changes a format's digits.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_FIXED_DECIMALS = re.compile(r"[#,0]*0(?:\.(0+))?\s*(%?)|#*\.(0+)\s*(%?)")


class Formatted(float):
    """A cell's number, with the `text` that its format shows, such as 92.0%."""

    text: str


def _formatted(value: Any, number_format: str) -> Any:
    fixed = _FIXED_DECIMALS.fullmatch(_LITERAL.sub("", number_format).partition(";")[0].strip())
    if not fixed or type(value) not in (int, float):
        return value
    cell, percent = Formatted(value), fixed[2] or fixed[4] or ""
    cell.text = f"{value:.{len(fixed[1] or fixed[3] or '')}{percent or 'f'}}"
    return cell


def _apply_formats(values: list[list[Any]], data: bytes, sheet: str, path: Path) -> None:
    """calamine reads every kind of workbook but no formats, which openpyxl reads from .xlsx."""
    try:
        from openpyxl import load_workbook

        rows = load_workbook(io.BytesIO(data), data_only=True)[sheet].iter_rows()
    except Exception:  # it is not installed, or has its own exception for another kind
        say(
            f"The formats of the cells of {path} are not read, so 92.0% counts as 0.92. They are "
            "read from .xlsx, with: pip install 'simstudy[formats]'"
        )
        return
    for own, cells in zip(values, rows, strict=False):
        for position, cell in enumerate(cells[: len(own)]):
            own[position] = _formatted(own[position], cell.number_format)


def _first_sheet(workbook: Any, path: Path) -> str:
    from python_calamine import SheetVisibleEnum

    shown = [
        one.name for one in workbook.sheets_metadata if one.visible == SheetVisibleEnum.Visible
    ]
    filled = [name for name in shown if workbook.get_sheet_by_name(name).height]
    if len(filled) > 1:
        say(
            f"{path} has the sheets {', '.join(filled)}. Only '{filled[0]}' is read, unless the "
            "setting `sheet` names another."
        )
    return (filled or shown or workbook.sheet_names)[0]


def cell_text(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else normalize("NFC", str(cell)).strip()


def read_workbook(data: bytes, path: Path, sheet: str | None, with_formats: bool) -> RawTable:
    from python_calamine import CalamineWorkbook

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if sheet is None:
        sheet = _first_sheet(workbook, path)
    elif sheet not in workbook.sheet_names:
        raise unknown(f"sheet of {path}", sheet, workbook.sheet_names)
    chosen = workbook.get_sheet_by_name(sheet)
    values: list[list[Any]] = chosen.to_python(skip_empty_area=False)
    if with_formats:
        _apply_formats(values, data, sheet, path)
    # A cell that is merged downwards labels each of its rows. One merged across is a heading.
    for (top, left), (bottom, _) in chosen.merged_cell_ranges or ():
        for row in values[top + 1 : bottom + 1]:
            row[left : left + 1] = values[top][left : left + 1]
    rows = [(line, [cell_text(cell) for cell in row]) for line, row in enumerate(values, 1)]
    return RawTable(path, [(line, cells) for line, cells in rows if any(cells)], values=values)
