"""A grid as text for a terminal."""

from collections.abc import Iterator
from functools import lru_cache

from rich.cells import cell_len, chop_cells

from simstudy.report.tables.grid import Grid, GridCell, Marks, printable, widen_for_headers

_MARKS = Marks(best="^", tied="~", off_nominal="!")
_RANKS = {"": "", "best": _MARKS.best, "tied": _MARKS.tied}
_STUB_GAP = 2


def _width(label: str) -> int:
    """In a terminal's columns: two for a wide character, none for an accent."""
    return cell_len(printable(label))


@lru_cache(maxsize=1024)
def _left(label: str, width: int) -> str:
    return printable(label) + " " * (width - _width(label))


def _right(label: str, width: int) -> str:
    return " " * (width - _width(label)) + printable(label)


def _centred(label: str, width: int) -> str:
    return _left(" " * ((width - _width(label)) // 2) + label, width)


def _wrapped(paragraph: str, width: int) -> list[str]:
    lines: list[str] = []
    for word in printable(paragraph).split():
        if lines and cell_len(lines[-1]) + 1 + cell_len(word) <= width:
            lines[-1] += f" {word}"
        else:
            lines += chop_cells(word, width)
    return lines


def _marks(entry: GridCell) -> str:
    marks = _RANKS[entry.rank]
    if entry.off_nominal:
        marks += _MARKS.off_nominal
    return f"{marks}*" if entry.differs else marks


class _Widths:
    """The widths of a grid's columns. Each ends in a margin for marks, so that numbers line up."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.stubs = [int(width) + _STUB_GAP for width in grid.stub_widths(_width)]
        columns = list(zip(*(row.entries for row in grid.rows), strict=True))
        self.margin = max(1, max(len(_marks(e)) for column in columns for e in column))
        self._besides = [max(len(grid.beside(entry)) for entry in column) for column in columns]
        self._numbers: list[float] = [
            max(len(entry.value) for entry in column) + beside
            for column, beside in zip(columns, self._besides, strict=True)
        ]

    def widths(self, columns: slice) -> list[int]:
        headers, gap = self.grid.headers[columns], self.margin + 1
        return [int(w) for w in widen_for_headers(headers, self._numbers[columns], _width, gap)]

    def total(self, columns: slice) -> int:
        return sum(self.stubs) + sum(w + self.margin + 1 for w in self.widths(columns)) - 1

    def lines(self, columns: slice, limit: int) -> Iterator[str]:
        grid, widths, margin = self.grid.part(columns), self.widths(columns), self.margin
        rule, besides = "-" * self.total(columns), self._besides[columns]

        def line(stub: list[str], cells: list[str]) -> str:
            return ("".join(map(_left, stub, self.stubs)) + " ".join(cells)).rstrip()

        yield rule
        for level in grid.levels:
            cells, first = [], 0
            for label, count in grid.spans(level):
                room = sum(widths[first : first + count]) + (margin + 1) * (count - 1)
                align = _right if count == 1 else _centred
                cells.append(align(label, room) + " " * margin)
                first += count
            last = level == grid.levels[-1]
            yield line(grid.stub_names if last else [""] * len(self.stubs), cells)
        yield rule
        for heading, rows in grid.blocks():
            yield from _wrapped(heading, max(len(rule), min(limit, 60)))
            for row in rows:
                cells = [
                    entry.value.rjust(width - beside)
                    + (grid.beside(entry) + _marks(entry)).ljust(beside + margin)
                    for entry, width, beside in zip(row.entries, widths, besides, strict=True)
                ]
                yield line(row.stub, cells)
        yield rule


def text(grid: Grid, width: int) -> str:
    """The table, in as many parts as it takes to fit `width`."""
    lines = _wrapped(grid.title, width) + _wrapped(grid.caption, width)
    if grid.rows:
        columns = _Widths(grid.fold_stub(_width, width // 2))
        parts = grid.split(lambda part: columns.total(part) <= width)
        lines.append("\n\n".join("\n".join(columns.lines(part, width)) for part in parts))
    for note in grid.all_notes(_MARKS):
        lines += _wrapped(note, width)
    return "\n".join(lines)
