"""A grid as LaTeX floats that need only the booktabs package."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from itertools import groupby, product
from typing import Literal, NamedTuple

from simstudy.core.errors import StudyError
from simstudy.report.tables.grid import (
    Grid,
    GridCell,
    Marks,
    Row,
    printable,
    sentence,
    widen_for_headers,
)
from simstudy.report.tables.latex_text import as_typeset, escaped, stand_ins, width, with_commands


class _Setting(NamedTuple):
    """A way to set a table.

    Attributes:
        padding: Points on each side of a column.
        stacked: Whether errors go under their values.
        digits: How many fit across.
    """

    padding: float
    stacked: bool
    digits: float
    escape: Callable[[str], str]

    @property
    def gap(self) -> float:
        return self.padding / 2  # a digit is at least four points wide

    def width(self, text: str) -> float:
        return max(
            width(line if self.escape is escaped else as_typeset(line)) for line in text.split("\n")
        )


# What the standard article holds in the size of footnotes, at 10 to 12 points.
_PAGE, _COLUMN, _LINES = 78, 46, 44
_TIGHT = 2.5
_MARKS = Marks(best="Bold", tied="underlining", off_nominal="†")
_RANKS = {"best": r"\textbf", "tied": r"\underline"}
_EXPONENT = re.compile(r"e([-+])0*(\d+)")
# LaTeX stops if it has to hold back many floats.
_FLOATS_HELD = 10
_LINES_OF_CHECKS = 12
_GROUP_GAP = 0.4  # of a line
_BREAKS = re.compile(r"(?<=\w[-–/])(?=\w)|(?<![=<>≤≥×]) (?![=<>≤≥×])")


@lru_cache(maxsize=8192)
def number(text: str) -> str:
    if "e" in text:
        text = _EXPONENT.sub(lambda m: rf"$\times10^{{{int(m[1] + m[2])}}}$", text)
    if text.startswith("-") and text != "--":
        text = f"$-${text[1:]}"
    return text.replace("inf", r"$\infty$").replace("<", "$<$")


def _entry(grid: Grid, setting: _Setting, entry: GridCell, padding: dict[int, str]) -> str:
    value = number(entry.value)
    if entry.rank:
        value = f"{_RANKS[entry.rank]}{{{value}}}"
    beside = f" ({number(entry.mcse)})" if entry.mcse else ""
    if entry.at:
        beside += setting.escape(f" at {entry.at}")
    if grid.show_printed and entry.printed:
        beside += escaped(f" [{entry.printed}]")
    marks = r"$^\dagger$" * entry.off_nominal + "*" * entry.differs
    marks = marks and rf"\rlap{{{marks}}}"
    if setting.stacked and beside:
        return rf"\begin{{tabular}}[t]{{@{{}}r@{{}}}}{value}{marks}\\{beside}\end{{tabular}}"
    blank = padding.get(len(entry.mcse))
    return value + beside + marks + (rf"\phantom{{{number(blank)}}}" if blank else "")


def _heading(label: str, setting: _Setting) -> str:
    if "\n" not in label:
        return setting.escape(label)
    lines = r"\\".join(rf"\strut {setting.escape(line)}" for line in label.split("\n"))
    return rf"\shortstack[r]{{{lines}}}"


def _broken(label: str, setting: _Setting) -> str:
    """On two lines as nearly equal as its words allow. One written in LaTeX stays whole."""
    if setting.escape is not escaped and as_typeset(label) != label:
        return label
    ways = [f"{label[: gap.start()]}\n{label[gap.end() :]}" for gap in _BREAKS.finditer(label)]
    return min(ways, key=setting.width, default=label)


def _with_broken_headings(grid: Grid, setting: _Setting, numbers: list[float]) -> Grid:
    """Break the headings that are wider than the numbers under them."""
    headers = [
        (*above, _broken(label, setting) if setting.width(label) > room else label)
        for (*above, label), room in zip(grid.headers, numbers, strict=True)
    ]
    return replace(grid, headers=headers)


def _header(grid: Grid, setting: _Setting) -> Iterator[str]:
    for level in grid.levels:
        last = level == grid.levels[-1]
        cells = [setting.escape(name) if last else "" for name in grid.stub_names]
        rules, first = "", len(cells) + 1
        for label, span in grid.spans(level):
            text = _heading(label, setting)
            cells.append(rf"\multicolumn{{{span}}}{{{'r' if last else 'c'}}}{{{text}}}")
            if label and not last:
                rules += rf"\cmidrule(lr){{{first}-{first + span - 1}}}"
            first += span
        yield " & ".join(cells) + rf" \\ {rules}".rstrip()


def _has_room_for_gaps(grid: Grid, setting: _Setting) -> bool:
    if len(grid.rows) >= _LINES:
        return False
    gaps = sum(row.opens_group for _, rows in grid.blocks() for row in rows)
    return len(_pages(grid, setting, _LINES - math.ceil(_GROUP_GAP * gaps))) == 1


def _tabular(grid: Grid, setting: _Setting, whole: bool) -> Iterator[str]:
    paddings = grid.paddings(grid.show_printed)
    spaced = whole and _has_room_for_gaps(grid, setting)
    alignments = "l" * len(grid.stub_names) + "r" * len(grid.headers)
    yield rf"\begin{{tabular}}{{{alignments}}}"
    yield r"\toprule"
    yield from _header(grid, setting)
    for heading, rows in grid.blocks():
        yield r"\midrule"
        if heading:
            column = "l" if setting.width(heading) < 0.9 * _COLUMN else r"p{0.8\linewidth}"
            text = rf"\emph{{{setting.escape(heading)}}}"
            yield rf"\multicolumn{{{len(alignments)}}}{{{column}}}{{{text}}} \\"
        for row in rows:
            if spaced and row.opens_group:
                yield r"\addlinespace[0.4em]"
            cells = [setting.escape(label) for label in row.stub]
            cells += map(partial(_entry, grid, setting), row.entries, paddings)
            yield " & ".join(cells) + r" \\"
    yield r"\bottomrule"
    yield r"\end{tabular}"


def _pieces(rows: list[Row], most: int) -> Iterator[list[Row]]:
    """Runs of at most so many rows, which end where the first label changes if that is near."""
    start = 0
    while start < len(rows):
        stop = start + most
        if stop < len(rows):
            edges = range(stop, start + most // 2, -1)
            stop = next((e for e in edges if rows[e].stub[:1] != rows[e - 1].stub[:1]), stop)
        yield rows[start:stop]
        start = stop


def _pages(grid: Grid, setting: _Setting, lines: int = _LINES) -> list[Grid]:
    """Parts short enough for a page, split between blocks where possible."""
    # The caption is in larger type than the notes.
    words = 1.6 * width(grid.title + grid.caption) + width(" ".join(grid.all_notes(_MARKS)))
    head = len(grid.levels) + max(header[-1].count("\n") for header in grid.headers)
    room = max(lines - head - math.ceil(words / _COLUMN), lines // 3)
    height = 2 if setting.stacked else 1
    pages: list[list[Row]] = []
    used = math.inf
    for heading, block in groupby(grid.rows, lambda row: row.block):
        above = 0.5 + math.ceil(width(heading) / (0.8 * _COLUMN))
        for piece in _pieces(list(block), max(int((room - above) / height), 1)):
            if used + above + height * len(piece) > room:
                pages.append([])
                used = 0
            pages[-1] += piece
            used += above + height * len(piece)
    return [replace(grid, rows=rows) for rows in pages]


def _width(grid: Grid, setting: _Setting, numbers: list[float], part: slice = slice(None)) -> float:
    widths = widen_for_headers(grid.headers[part], numbers[part], setting.width, setting.gap)
    widths += grid.stub_widths(setting.width)
    return sum(widths) + setting.gap * len(widths)


def _fit(grid: Grid, plain: _Setting) -> tuple[_Setting, list[Grid]]:
    """The plainest setting that holds all the columns; failing that, they are split into parts."""
    grid = grid.fold_stub(plain.width, plain.digits / 2)
    for stacked in (False, True):
        numbers = grid.entry_widths(plain.width, stacked)
        forms = grid, _with_broken_headings(grid, plain, numbers)
        for padding, form in product((plain.padding, _TIGHT), forms):
            setting = plain._replace(stacked=stacked, padding=padding)
            if _width(form, setting, numbers) <= setting.digits:
                return setting, [form]
    numbers = grid.entry_widths(plain.width)
    grid = _with_broken_headings(grid, plain, numbers)
    parts = grid.split(lambda part: _width(grid, plain, numbers, part) <= plain.digits)
    return plain, list(map(grid.part, parts))


def _notes(grid: Grid, setting: _Setting) -> Iterator[str]:
    if notes := grid.all_notes(_MARKS):
        text = setting.escape(" ".join(map(sentence, notes)))
        # One line is centred under the table, and more are a paragraph.
        yield rf"\par\smallskip\sbox0{{{text}}}"
        yield r"\ifdim\wd0>\linewidth\raggedright\fi\noindent\unhbox0\par"


def _float(page: Grid, setting: _Setting, label: str | None, last: bool) -> Iterator[str]:
    """Only the first has a `label`."""
    if label is None:
        yield r"\addtocounter{table}{-1}"
        yield rf"\caption[]{{{setting.escape(page.title.removesuffix('.'))} (continued).}}"
    else:
        caption = f"{sentence(page.title)} {page.caption}" if page.caption else page.title
        yield rf"\caption{{{setting.escape(caption)}}}"
        yield rf"\label{{{label}}}"
    yield r"\medskip\centering\footnotesize"
    yield rf"\setlength{{\tabcolsep}}{{{setting.padding}pt}}"
    if page.rows:
        yield from _tabular(page, setting, whole=label is not None and last)
    if last:
        yield from _notes(page, setting)


def _floats(grid: Grid, plain: _Setting, label: str, environment: str | None) -> Iterator[str]:
    setting, parts = _fit(grid, plain) if grid.rows else (plain, [])
    pages = [page for part in parts for page in _pages(part, setting)] or [grid]
    if environment is None:
        # In a document of one column the two are the same.
        widths = (_width(p, setting, p.entry_widths(setting.width, setting.stacked)) for p in parts)
        environment = "table*" if max(widths, default=0) > _COLUMN else "table"
    for count, page in enumerate(pages, 1):
        yield rf"\begin{{{environment}}}[{'tbp' if environment == 'table*' else 'htbp'}]"
        yield from _float(page, setting, label if count == 1 else None, count == len(pages))
        yield rf"\end{{{environment}}}"
        if count % _FLOATS_HELD == 0:
            yield r"\clearpage"


def latex(
    grid: Grid,
    label: str,
    floating: bool | Literal["column", "page"] = True,
    escape: bool = True,
    comments: Iterable[str] = (),
) -> str:
    """The options are those of `Results.table`. The `comments` are for the author's eyes."""
    if re.search(r"[\\{}%#~$^\s]", label) or not label:
        raise StudyError(f"label={label!r} cannot be a LaTeX label; write such as 'tab:mse'")
    setting = _Setting(
        4, False, _COLUMN if floating == "column" else _PAGE, escaped if escape else with_commands
    )
    after, findings = [], [*map(str, grid.findings)]
    if width(" ".join(findings)) > _LINES_OF_CHECKS * _PAGE:
        # A float cannot break across pages, so many findings follow it as ordinary text.
        after = [rf"{{\footnotesize\noindent {escaped(n)}\par}}" for n in findings]
        notes = [*grid.notes, "See the checks' findings in the text."]
        grid = replace(grid, findings=[], notes=notes)
    if floating:
        environment = {"column": "table", "page": "table*"}.get(str(floating))
        lines = list(_floats(grid, setting, label, environment))
    else:
        lines = [*(_tabular(grid, setting, True) if grid.rows else ()), *_notes(grid, setting)]
    source = "\n".join(lines + after)
    above = [f"% {printable(text)}" for text in (r"Needs \usepackage{booktabs}.", *comments)]
    return "\n".join([*above, *stand_ins(source), source]) + "\n"
