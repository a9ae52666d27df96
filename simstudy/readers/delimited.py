"""Finding the table in delimited text, or among the cells of a worksheet."""

import csv
import io
import re
from array import array
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.notes import note
from simstudy.readers.numerals import MISSING

_DELIMITERS = ["\t", ";", "|", ",", " "]
_PADDING = "\0\N{ZERO WIDTH SPACE}"
_NUMBER_LIKE = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_QUOTED_MARKER = re.compile("|".join(re.escape(f'"{m}"') for m in MISSING if m), re.IGNORECASE)

Rows = list[tuple[int, list[str]]]


def _split(text: str, delimiter: str) -> Rows:
    """The rows that hold anything, with their line numbers."""
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip().strip(_PADDING) for cell in row]) for row in reader]
    return [(line, cells) for line, cells in rows if any(cells)]


def _delimiter(text: str) -> str:
    """Among those that most lines have. For a single column, one that leaves its cells whole."""
    lines = [line for line in text.split("\n", 200)[:200] if line.strip()]
    common = [each for each in _DELIMITERS if 2 * sum(each in line for line in lines) > len(lines)]
    if len(common) > 1:
        from clevercsv import Detector

        dialect = Detector().detect("\n".join(lines), common, method="consistency")
        return (dialect and dialect.delimiter) or common[0]
    return common[0] if common else ";"


def _is_number(cell: str) -> bool:
    return bool(_NUMBER_LIKE.fullmatch(cell))


def _header_position(rows: Rows, path: Path) -> int:
    """The last full row of names before the numbers begin. What is above it is a title."""
    filled = [sum(map(bool, cells)) for _, cells in rows]
    usual = Counter(filled[-200:]).most_common(1)[0][0]
    header = None
    for position, (_, cells) in enumerate(rows[:50]):
        if filled[position] < max(usual - 1, min(usual, 2)):
            if header is not None:
                break
        elif header is None and 2 * sum(map(_is_number, cells)) < filled[position]:
            header = position
        elif header is not None:
            break
        elif filled[position] >= usual:
            raise StudyError(f"{path}: line {rows[position][0]} has numbers where names should be")
    if header is None:
        raise StudyError(f"{path}: found no row of column names")
    return header


def _below_title(rows: Rows) -> Rows:
    """Split at spaces, a title may have more cells than the row of names that follows it."""
    for position, (_, cells) in enumerate(rows):
        if len(cells) <= len(rows[-1][1]):
            return rows if any(map(_is_number, cells)) else rows[position:]
    return rows


def _has_row_names(names: list[str], body: Rows) -> bool:
    """R's write.table starts each row with a name, for which the header has no cell."""
    one_more = all(len(cells) == len(names) + 1 for _, cells in body)
    distinct = len({cells[0] for _, cells in body}) == len(body)
    return one_more and distinct and any(cells[-1] for _, cells in body)


def _table_of(rows: Rows, path: Path, delimiter: str | None) -> pd.DataFrame:
    """The cells below the row of names, as text, with each row's line in `attrs`."""
    if len(rows) < 2:
        raise StudyError(f"{path} needs a row of column names and at least one row of data")
    position = _header_position(rows, path)
    names, body = rows[position][1], rows[position + 1 :]
    while not names[-1]:
        names.pop()
    # Between commas, an extra cell is more likely a decimal comma.
    if delimiter not in (",", None) and _has_row_names(names, body):
        note(
            "row_names",
            f"{path} has one more column than names, so the first is taken for row names.",
        )
        names = ["", *names]
    for line, cells in body:
        if len(cells) < len(names) or any(cells[len(names) :]):
            shown = (delimiter or ",").join(cells)[:60]
            raise StudyError(
                f"{path}: line {line} has {len(cells)} cell(s), but the column names on line "
                f"{rows[position][0]} have {len(names)}: {shown!r}"
            )
    frame = pd.DataFrame([cells[: len(names)] for _, cells in body], columns=names, dtype=object)
    # pandas copies `attrs` for every column that is looked at, which is slow for a list.
    frame.attrs = {"delimiter": delimiter, "lines": array("q", (line for line, _ in body))}
    return frame


def _quoted_markers(table: pd.DataFrame, lines: list[str], delimiter: str) -> dict[str, set[str]]:
    """For each column, the likes of NA that are labels: R quotes those, and no missing value."""
    quoted: dict[str, set[str]] = {}
    for cells, number in zip(table.to_numpy(), table.attrs["lines"], strict=True):
        line = lines[number - 1]
        if not _QUOTED_MARKER.search(line):
            continue
        written = re.findall(rf'(?:"[^"]*")+|[^"{re.escape(delimiter)}]+', line)
        if all(cell.startswith('"') for cell in written if cell.strip()):
            continue  # where numbers too are quoted, quotes say nothing
        for name, cell in zip(table.columns, cells, strict=True):
            if cell and cell.lower() in MISSING and cell not in written and f'"{cell}"' in written:
                quoted.setdefault(name, set()).add(cell)
    return quoted


@dataclass(frozen=True)
class RawTable:
    """The cells of delimited text or of a worksheet, before any is taken for a heading.

    Attributes:
        rows: The line number and the cells, as text, of each row that holds anything.
        text: That of a delimited file, which shows what was quoted.
        values: A worksheet's cells with their types, for every line.
    """

    path: Path
    rows: Rows
    delimiter: str | None = None
    text: str = ""
    values: list[list[Any]] | None = None

    def typed(self, line: int, cells: list[str]) -> list[Any]:
        """A row in which a worksheet's numbers are numbers, with no decimal mark to be misread."""
        if self.values is None:
            return cells
        both = zip(self.values[line - 1], cells, strict=False)
        return [v if isinstance(v, float) or type(v) is int else text for v, text in both]

    def table(self) -> pd.DataFrame:
        """The cells below the one row of names."""
        table = _table_of(self.rows, self.path, self.delimiter)
        if self.delimiter:
            table.attrs["quoted"] = _quoted_markers(table, self.text.split("\n"), self.delimiter)
            return table
        rows = map(self.typed, table.attrs["lines"], table.to_numpy().tolist())
        typed = pd.DataFrame(rows, columns=table.columns, dtype=object)
        typed.attrs = table.attrs
        return typed


def read_delimited(text: str, path: Path) -> RawTable:
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text = text[declared.end() - 1 :]
    try:
        delimiter = declared[1] if declared else _delimiter(text)
        rows = _split(text, delimiter)
    except csv.Error as error:
        raise StudyError(f"{path} is not a CSV file: {error}") from None
    return RawTable(path, _below_title(rows) if delimiter == " " else rows, delimiter, text)
