"""A table as rows of text, ready for any format."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

from simstudy.core.notes import Note


class GridCell(NamedTuple):
    value: str = ""
    mcse: str = ""
    rank: str = ""  # "best", or "tied" with the best
    off_nominal: bool = False
    printed: str = ""
    differs: bool = False  # from the printed value
    note: str = ""
    at: str = ""  # where a maximum or a minimum is reached


class Row(NamedTuple):
    block: str
    stub: list[str]
    entries: list[GridCell]
    opens_group: bool = False  # of rows that share their outer labels


class Marks(NamedTuple):
    """What a format's notes call its marks."""

    best: str
    tied: str
    off_nominal: str


@dataclass(frozen=True)
class Grid:
    name: str
    title: str
    caption: str
    stub_names: list[str]
    headers: list[tuple[str, ...]]  # for each column, its label on each level
    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    legend: list[str] = field(default_factory=list)  # with the fields of `Marks` in braces
    show_printed: bool = False
    findings: list[Note] = field(default_factory=list)
    brief: list[str] = field(default_factory=list)  # like `legend`, for a paper

    def for_author(self, caption: str | None, notes: bool | str | None, is_brief: bool) -> "Grid":
        """With the author's caption, and all notes, none or their own. None is the format's way."""
        grid = self if caption is None else replace(self, title=caption, caption="")
        if notes is True or (notes is None and not is_brief):
            return grid
        if notes is not None:
            return replace(grid, legend=[], notes=[notes] if notes else [], findings=[])
        has_errors = caption is not None and any(e.mcse for row in self.rows for e in row.entries)
        brief = ["Monte Carlo errors are in parentheses."] * has_errors + self.brief
        return replace(grid, legend=[" ".join(brief)] if brief else [], notes=[], findings=[])

    def all_notes(self, marks: Marks) -> list[str]:
        names: Mapping[str, str] = marks._asdict()
        legend = [sentence.format_map(names) for sentence in self.legend]
        return [*legend, *self.notes, *map(str, self.findings)]

    def beside(self, entry: GridCell) -> str:
        """What follows an entry's value: its error, its place, and any printed value shown."""
        text = f" ({entry.mcse})" if entry.mcse else ""
        if entry.at:
            text += f" at {printable(entry.at)}"
        if self.show_printed and entry.printed:
            return f"{text} [{entry.printed}]"
        return text

    def paddings(self, with_printed: bool) -> list[dict[int, str]]:
        """For each column, by the length of an error: blank space after it that aligns the values.

        The space is given as the characters whose width it has. Printed values get none.
        """
        paddings = []
        for entries in zip(*(row.entries for row in self.rows), strict=True):
            errors = {entry.mcse for entry in entries} - {""}
            if any(entry.at or (with_printed and entry.printed) for entry in entries):
                errors.clear()
            plain = sorted(error for error in errors if "e" not in error)
            longest = max(plain, key=len, default="").replace(".", "0")
            paddings.append({size: longest[:-size] for size in set(map(len, plain))})
        return paddings

    @property
    def levels(self) -> range:
        return range(len(self.headers[0]) if self.headers else 0)

    def spans(self, level: int) -> list[tuple[str, int]]:
        """The labels on one level of the header, each with the number of columns under it."""
        groups = groupby(self.headers, lambda header: header[: level + 1])
        return [(prefix[-1], len(list(members))) for prefix, members in groups]

    def blocks(self) -> Iterator[tuple[str, list[Row]]]:
        """Rows under their block's heading, with repeated leading labels left blank."""
        for heading, members in groupby(self.rows, lambda row: row.block):
            rows, previous, block = [], list[str](), list(members)
            grouped = 2 * len({tuple(row.stub[:-1]) for row in block}) <= len(block)
            for row in block:
                stub = row.stub.copy()
                for position, above in enumerate(previous):
                    if stub[position] != above:
                        break
                    stub[position] = ""
                opens_group = grouped and bool(previous) and any(stub[:-1])
                rows.append(Row(heading, stub, row.entries, opens_group))
                previous = row.stub
            yield heading, rows

    def stub_widths(self, measure: Callable[[str], float]) -> list[float]:
        columns = zip(self.stub_names, *(row.stub for row in self.rows), strict=True)
        return [max(map(measure, set(column))) for column in columns]

    def entry_widths(self, measure: Callable[[str], float], stacked: bool = False) -> list[float]:
        """By column, in digits, with room for bold type and for powers of ten.

        If `stacked`, what would be beside a value is under it.
        """
        # Digits are all of one width, so few of a column's entries differ in theirs.
        alike, widths = str.maketrans("123456789", "000000000"), []
        for entries in zip(*(row.entries for row in self.rows), strict=True):
            bold, own = (
                0.15 * max((len(e.value) for e in entries if e.rank == "best"), default=0),
                [],
            )
            for parts in ([entry.value for entry in entries], map(self.beside, entries)):
                texts = set("\n".join(parts).translate(alike).split("\n"))
                own.append(max(measure(text) + 2 * text.count("e") for text in texts))
            widths.append(max(own[0] + bold, own[1]) if stacked else sum(own) + bold)
        return widths

    def fold_stub(self, measure: Callable[[str], float], room: float) -> "Grid":
        """Move leading row labels into the block headings, until the rest fit in `room`."""
        widths, count = self.stub_widths(measure), 0
        while count < len(widths) - 1 and sum(widths[count:]) > room:
            count += 1
        if not count:
            return self
        rows = []
        for row in self.rows:
            folded = zip(self.stub_names[:count], row.stub, strict=False)
            parts = [row.block, *(f"{name} = {text}" for name, text in folded if text)]
            rows.append(Row(", ".join(filter(None, parts)), row.stub[count:], row.entries))
        return replace(self, stub_names=self.stub_names[count:], rows=rows)

    def split(self, fits: Callable[[slice], bool]) -> Iterator[slice]:
        """Runs of columns that each fit, keeping groups together where possible."""
        start, count = 0, len(self.headers)
        while start < count:
            stop = start + 1
            while stop < count and fits(slice(start, stop + 1)):
                stop += 1
            if stop < count:
                edges = range(stop, start, -1)
                stop = next(
                    (e for e in edges if self.headers[e][0] != self.headers[e - 1][0]), stop
                )
            yield slice(start, stop)
            start = stop

    def part(self, columns: slice) -> "Grid":
        """Some of the columns, without the rows that are empty in them."""
        if len(self.headers[columns]) == len(self.headers):
            return self
        rows = [Row(row.block, row.stub, row.entries[columns]) for row in self.rows]
        rows = [row for row in rows if any(entry.value for entry in row.entries)]
        return replace(self, headers=self.headers[columns], rows=rows)


def widen_for_headers(
    headers: list[tuple[str, ...]], widths: list[float], measure: Callable[[str], float], gap: float
) -> list[float]:
    """The widths of columns, with the first of a group widened if the group's label needs it."""
    widths = list(widths)
    for level in reversed(range(len(headers[0]))):
        first = 0
        for prefix, members in groupby(header[: level + 1] for header in headers):
            count = len(list(members))
            room = sum(widths[first : first + count]) + gap * (count - 1)
            widths[first] += max(measure(prefix[-1]) - room, 0)
            first += count
    return widths


def printable(text: str) -> str:
    """Text on one line, with no control codes."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else " " for character in text)


def sentence(text: str) -> str:
    text = text.strip()
    return text if text.endswith((".", "?", "!")) else f"{text}."
