"""A grid as a Markdown table."""

import re
from functools import lru_cache

from simstudy.report.tables.grid import Grid, GridCell, Marks, printable, sentence

_MARKS = Marks(best="Bold", tied="italic", off_nominal="†")
_EMPHASIS = {"": "", "best": "**", "tied": "_"}
# An underscore inside a word is not emphasis, so the usual names stay readable.
_SPECIAL = re.compile(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])")
# What would make a list of a paragraph that starts with it.
_LIST_MARKER = re.compile(r"^(\d*)([-+.)])(?= )")


@lru_cache(maxsize=1024)
def _escaped(text: str) -> str:
    return _SPECIAL.sub(r"\\\g<0>", printable(text))


def paragraph(text: str) -> str:
    return _LIST_MARKER.sub(r"\1\\\2", _escaped(text.strip()))


def _entry(grid: Grid, entry: GridCell) -> str:
    emphasis, beside = _EMPHASIS[entry.rank], grid.beside(entry)
    beside = _escaped(beside) if entry.printed or entry.at else beside
    text = f"{emphasis}{entry.value}{emphasis}{beside}"
    if entry.off_nominal:
        text += _MARKS.off_nominal
    return rf"{text}\*" if entry.differs else text


def _line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def markdown(grid: Grid) -> str:
    heads = grid.stub_names + [", ".join(filter(None, header)) for header in grid.headers]
    alignments = [":--"] * len(grid.stub_names) + ["--:"] * len(grid.headers)
    lines = [_line([_escaped(head) for head in heads]), _line(alignments)]
    for heading, rows in grid.blocks():
        if heading:
            lines.append(_line([f"**{_escaped(heading.strip())}**"] + [""] * (len(heads) - 1)))
        for row in rows:
            labels = [_escaped(label) for label in row.stub]
            lines.append(_line(labels + [_entry(grid, entry) for entry in row.entries]))
    paragraphs = [f"**{_escaped(sentence(grid.title))}** {_escaped(grid.caption)}".strip()]
    if grid.rows:
        paragraphs.append("\n".join(lines))
    paragraphs += map(paragraph, grid.all_notes(_MARKS))
    return "\n\n".join(paragraphs) + "\n"
