"""The worksheet that shows a table, as a person sees it: with its merged cells and formats."""

import io
import re
import zipfile
from functools import reduce
from pathlib import Path
from typing import Any
from unicodedata import normalize

from simstudy.core.errors import StudyError, unknown
from simstudy.core.notes import note
from simstudy.readers.delimited import RawTable

# Text in quotes, escaped characters, padding and colours, none of which changes a format's digits.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_FIXED_DECIMALS = re.compile(r"[#,0]*0(?:\.(0+))?\s*(%?)|#*\.(0+)\s*(%?)")
_NUMBER = re.compile(r"[\W_]*\d[\W\deE]*")
_MOST_CELLS = 20_000_000
_SHEET = re.compile(r"xl/worksheets/[^/]+\.xml")
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\b[^>]*? r="([A-Z]+)(\d+)"[^>]*(?<!/)>')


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

        workbook = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        rows = workbook[sheet].iter_rows(1, len(values), 1, len(values[0]) if values else 1)
    except Exception:  # it is not installed, or has its own exception for another kind
        note(
            "cell_formats",
            f"The formats of the cells of {path} are not read, so 92.0% counts as 0.92. They are "
            "read from .xlsx, with: pip install 'simstudy[formats]'",
        )
        return
    for own, cells in zip(values, rows, strict=False):
        for position, cell in enumerate(cells[: len(own)]):
            own[position] = _formatted(own[position], cell.number_format or "")


def _too_large(path: Path, corner: str) -> StudyError:
    return StudyError(
        f"a sheet of {path} reaches to {corner}, which is past the limit of {_MOST_CELLS:,} cells. "
        "Delete any stray cell there, or save the table as CSV or Parquet"
    )


def _check_area(data: bytes, path: Path) -> None:
    """The reader makes room for a sheet's whole rectangle, so a far cell is looked for first."""
    if not zipfile.is_zipfile(io.BytesIO(data)):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in filter(_SHEET.fullmatch, archive.namelist()):
            cells = _FILLED_CELL.findall(archive.read(name))
            column = max((letters for letters, _ in cells), key=lambda c: (len(c), c), default=b"A")
            row = max((int(number) for _, number in cells), default=0)
            if row * reduce(lambda sum, letter: 26 * sum + letter - 64, column, 0) > _MOST_CELLS:
                raise _too_large(path, f"{column.decode()}{row}")


def _is_table(sheet: Any) -> bool:
    """A sheet of notes has a number in few of its rows."""
    rows = [row for row in sheet.to_python(nrows=200) if any(cell != "" for cell in row)]
    numeric = sum(any(_NUMBER.fullmatch(cell_text(cell)) for cell in row) for row in rows)
    return numeric >= max(2, len(rows) / 3)


def _only_table(workbook: Any, path: Path) -> str:
    from python_calamine import SheetVisibleEnum

    shown = [
        one.name for one in workbook.sheets_metadata if one.visible == SheetVisibleEnum.Visible
    ]
    filled = [name for name in shown if workbook.get_sheet_by_name(name).height]
    tables = [
        name for name in filled if len(filled) == 1 or _is_table(workbook.get_sheet_by_name(name))
    ]
    if len(tables) > 1:
        raise StudyError(
            f"{path} has tables on the sheets {', '.join(tables)}. Name one with sheet="
        )
    return (tables or filled or shown or workbook.sheet_names)[0]


def cell_text(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else normalize("NFC", str(cell)).strip()


def read_workbook(data: bytes, path: Path, sheet: str | None, with_formats: bool) -> RawTable:
    from python_calamine import CalamineWorkbook

    _check_area(data, path)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if sheet is None:
        sheet = _only_table(workbook, path)
    elif sheet not in workbook.sheet_names:
        raise unknown(f"sheet of {path}", sheet, workbook.sheet_names)
    chosen = workbook.get_sheet_by_name(sheet)
    if chosen.end and (chosen.end[0] + 1) * (chosen.end[1] + 1) > _MOST_CELLS:
        raise _too_large(path, f"row {chosen.end[0] + 1:,}")
    values: list[list[Any]] = chosen.to_python(skip_empty_area=False)
    if with_formats:
        _apply_formats(values, data, sheet, path)
    # A cell that is merged downwards labels each of its rows. One merged across is a heading.
    for (top, left), (bottom, _) in chosen.merged_cell_ranges or ():
        for row in values[top + 1 : bottom + 1]:
            row[left : left + 1] = values[top][left : left + 1]
    rows = [(line, [cell_text(cell) for cell in row]) for line, row in enumerate(values, 1)]
    return RawTable(path, [(line, cells) for line, cells in rows if any(cells)], values=values)
