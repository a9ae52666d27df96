"""A table as a paper prints it: headings across the top, labels down the side, numbers between.

Which key of the summary a row of headings belongs to is left to `Matching`, since the names of
methods, estimands and categories are not all known before the run.
"""

import re
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

from simstudy.core.errors import StudyError
from simstudy.measures.published.printed_cells import Transcribed, is_blank, is_value
from simstudy.readers.columns import as_label

# Not "se", which in a paper is far more often a measure.
_ERROR_HEADING = re.compile(r"\(?(printed_)?(mc|monte carlo)[ _-]?(se|error)\)?", re.IGNORECASE)
_NOTE_HEADING = re.compile(r"(note|remark|comment)s?", re.IGNORECASE)
_IN_PARENTHESES = re.compile(r"\(.+\)")

# The key of the summary that a heading names, or "" if it names none.
KeyNamed = Callable[[str], str]


class Line(NamedTuple):
    place: str
    cells: list[Any]

    @property
    def texts(self) -> list[str]:
        return [as_label(cell) for cell in self.cells]

    @property
    def filled(self) -> list[int]:
        return [column for column, text in enumerate(self.texts) if text]


def _without_margins(lines: list[Line]) -> list[Line]:
    """The lines less titles, rules and empty columns."""
    lines = [line for line in lines if not all(map(is_blank, line.texts))]
    left = min((line.filled[0] for line in lines), default=0)
    if any(len(line.filled) > 1 for line in lines):
        while lines[0].filled == [left]:
            lines = lines[1:]
    used = sorted({column for line in lines for column in line.filled})
    return [Line(place, [cells[j] for j in used if j < len(cells)]) for place, cells in lines]


def _spread(texts: Sequence[str]) -> list[str]:
    """A heading stands over the empty cells to its right."""
    spread = [""]
    for text in texts:
        spread.append(text or spread[-1])
    return spread[1:]


def _header_depth(lines: list[Line], key_named: KeyNamed) -> int:
    """Headings may be numbers too, so a row is also one of them if the rows above need it."""
    for depth, line in enumerate(lines[1:], 1):
        texts = line.texts
        above = [_spread(one.texts) for one in lines[:depth]]
        spanned = all(len(row) == len(texts) > 1 and row[-1] == row[-2] for row in above)
        if len(line.filled) == 1 and not key_named(texts[line.filled[0]]):
            return depth  # the heading of a panel
        has_values = any(map(is_value, texts[1:] or texts)) or "none" in texts
        if has_values and texts[0] and not key_named(texts[0]) and not spanned:
            return depth
    return len(lines)


def _stub_width(header: list[Line], body: list[Line], key_named: KeyNamed) -> int:
    """How many columns label the rows."""
    rows = [line.texts for line in body if len(line.filled) > 1]

    def holds_labels(column: int) -> bool:
        headings = [line.texts[column] for line in header]
        cells = [row[column] for row in rows if not is_blank(row[column])]
        cells = [cell for cell in cells if not _IN_PARENTHESES.fullmatch(cell) or column == 0]
        return (
            2 * sum(map(is_value, cells)) < len(cells)
            or not any(headings)
            or bool(key_named([text for text in headings if text][-1]))
            or (column == 0 and len(rows) > 1)
        )

    return len(list(takewhile(holds_labels, range(len(header[0].cells) - 1))))


def _headings(header: list[Line], stub: int, key_named: KeyNamed) -> list[tuple[str, list[str]]]:
    """For each row of headings: its key if the table names it, and each column's label."""
    found, named = [], ""
    for line in header:
        labels = _spread(line.texts[stub:])
        if len(set(labels)) == 1 and (key_named(labels[0]) or not labels[0]):
            named = key_named(labels[0])  # it says what the next row holds
            continue
        # As pandas writes it, each row starts with its key, and the last names the stub alone.
        beside = key_named(line.texts[0]) if len(header[-1].filled) <= stub else ""
        found.append((named or beside, labels))
        named = ""
    return found


def _stub_keys(header: list[Line], stub: int, key_named: KeyNamed) -> list[str]:
    names = [_spread([line.texts[column] for line in header])[-1] for column in range(stub)]
    return [key_named(name) or name for name in names]


def dittoed(labels: Sequence[str], above: Sequence[str]) -> tuple[str, ...]:
    """Empty labels repeat those above, as far as the first that changes."""
    pairs = zip(labels, above, strict=False)
    repeated = [last for _, last in takewhile(lambda pair: pair[0] in ("", pair[1]), pairs)]
    return (*repeated, *labels[len(repeated) :])


def _padded(lines: list[Line], depth: int) -> list[Line]:
    """Headings, and rows of labels alone, may stop short. A row of numbers may not."""
    width = max(len(line.cells) for line in lines[:depth])
    for line in lines[depth:]:
        if len(line.cells) != width and any(map(is_value, line.texts[1:])):
            raise StudyError(
                f"{line.place} has {len(line.cells)} cell(s), but the headings have {width}"
            )
    return [Line(place, [*cells, *[""] * width][:width]) for place, cells in lines]


def _keys_first(lines: list[Line], key_named: KeyNamed) -> list[Line]:
    """Under one row of headings, a column headed by a key labels the rows, wherever it is."""
    named = [bool(key_named(text)) for text in lines[0].texts]
    stub = _stub_width(lines[:1], lines[1:], key_named)
    if not any(named[stub:]):
        return lines
    order = sorted(range(len(named)), key=lambda j: not named[j])
    return [Line(place, [cells[j] for j in order]) for place, cells in lines]


def _has_panels(body: list[Line]) -> bool:
    """Whether rows such as "n = 50" divide the table. A label with no values is not one."""
    first, *others = body
    return len(first.filled) == 1 and bool(others) and first.filled[0] in others[0].filled


def _row(line: Line, labels: tuple[str, ...], columns: dict[int, Any]) -> dict[int, Transcribed]:
    cells: dict[int, Transcribed] = {}
    for column, headings in columns.items():
        if cells and _ERROR_HEADING.fullmatch(headings[-1]):
            cells[max(cells)] = cells[max(cells)]._replace(error=line.cells[column])
        elif cells and any(map(_NOTE_HEADING.fullmatch, headings)):
            cells = {j: cell._replace(note=line.texts[column]) for j, cell in cells.items()}
        else:
            cells[column] = Transcribed(
                (*labels, *headings), line.cells[column], line.place, column
            )
    return cells


def read_wide(
    lines: list[Line], key_named: KeyNamed, depth: int | None = None
) -> tuple[list[str], list[Transcribed]]:
    """The table's keys, which are empty where it does not name them, and its cells.

    `depth` is the number of rows of headings, if that is known.
    """
    if depth is None:
        lines = _without_margins(lines)
        depth = _header_depth(lines, key_named)
    if depth >= len(lines):
        return [], []
    lines = _padded(lines, depth)
    if depth == 1:
        lines = _keys_first(lines, key_named)
    header, body = lines[:depth], lines[depth:]
    stub, has_panels = _stub_width(header, body, key_named), _has_panels(body)
    headings = _headings(header, stub, key_named)
    each_column = zip(*(labels for _, labels in headings), strict=True)
    columns = dict(enumerate(each_column, stub)) or {stub: ()}
    rows: list[dict[int, Transcribed]] = []
    panel: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    for line in body:
        texts, first = line.texts, line.filled[:1]
        if (
            has_panels
            and len(line.filled) == 1
            and (first[0] < stub or not is_value(*filter(None, texts)))
        ):
            panel, labels = (texts[first[0]],), ()
        elif rows and line.filled and all(_IN_PARENTHESES.fullmatch(texts[j]) for j in line.filled):
            rows[-1] = {j: cell._replace(error=texts[j]) for j, cell in rows[-1].items()}
        else:
            labels = dittoed(texts[:stub], labels)
            rows.append(_row(line, (*panel, *labels), columns))
    keys = [*[""] * has_panels, *_stub_keys(header, stub, key_named), *(key for key, _ in headings)]
    return keys, [cell for row in rows for cell in row.values()]
