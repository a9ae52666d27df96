"""A grid as LaTeX floats that need only the booktabs package."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import groupby, product, repeat
from typing import NamedTuple

from simstudy.report.tables.grid import Grid, GridCell, Marks, Row, sentence, widen_for_headers
from simstudy.report.tables.latex_text import escaped, stand_ins, width


class _Setting(NamedTuple):
    """A way to set a table, and what the standard article's page then holds at 10 to 12 points."""

    size: str
    padding: float  # points on each side of a column
    landscape: bool
    digits: float  # across
    lines: int

    @property
    def gap(self) -> float:
        return self.padding / 2  # a digit is at least four points wide


_SETTINGS = (
    _Setting(r"\footnotesize", 4, False, 78, 44),
    _Setting(r"\scriptsize", 2.5, False, 84, 54),
    _Setting(r"\fontsize{8}{9.5}\selectfont", 4, True, 126, 34),
    _Setting(r"\fontsize{7}{8}\selectfont", 2.5, True, 134, 40),
)
_MARKS = Marks(best="Bold", tied="underlining", off_nominal="†")
_RANKS = {"best": r"\textbf", "tied": r"\underline"}
_EXPONENT = re.compile(r"e([-+])0*(\d+)")
# So that a document with booktabs alone still compiles when a table turns on its side.
_ROTATION = (
    r"\ifdefined\pdfsave\providecommand{\rotatebox}[2]{\sbox0{#2}% if graphicx is not loaded",
    r"  \hbox to\dimexpr\ht0+\dp0{\kern\ht0\vbox to\wd0{\vss\hbox{%",
    r"  \pdfsave\pdfsetmatrix{0 1 -1 0}\rlap{\smash{\box0}}\pdfrestore}}\hss}}\fi",
)
# LaTeX stops if it has to hold back many floats.
_FLOATS_HELD = 10
_LINES_OF_CHECKS = 12
_GROUP_GAP = 0.4  # of a line
_BREAKS = re.compile(r"(?<=\w[-–/])(?=\w)|(?<![=<>≤≥×]) (?![=<>≤≥×])")


@lru_cache(maxsize=8192)
def _number(text: str) -> str:
    if "e" in text:
        text = _EXPONENT.sub(lambda m: rf"$\times10^{{{int(m[1] + m[2])}}}$", text)
    if text.startswith("-") and text != "--":
        text = f"$-${text[1:]}"
    return text.replace("inf", r"$\infty$").replace("<", "$<$")


def _entry(grid: Grid, entry: GridCell, padding: dict[int, str]) -> str:
    text = _number(entry.value)
    if entry.rank:
        text = f"{_RANKS[entry.rank]}{{{text}}}"
    if entry.mcse:
        text += f" ({_number(entry.mcse)})"
    if entry.at:
        text += escaped(f" at {entry.at}")
    if grid.show_printed and entry.printed:
        text += escaped(f" [{entry.printed}]")
    marks = r"$^\dagger$" if entry.off_nominal else ""
    if entry.differs:
        marks += "*"
    if marks:
        text += rf"\rlap{{{marks}}}"
    if blank := padding.get(len(entry.mcse)):
        text += rf"\phantom{{{_number(blank)}}}"
    return text


def _heading_width(label: str) -> float:
    return max(map(width, label.split("\n")))


def _heading(label: str) -> str:
    if "\n" not in label:
        return escaped(label)
    lines = r"\\".join(rf"\strut {escaped(line)}" for line in label.split("\n"))
    return rf"\shortstack[r]{{{lines}}}"


def _broken(label: str) -> str:
    """On two lines as nearly equal as its words allow."""
    ways = [f"{label[: gap.start()]}\n{label[gap.end() :]}" for gap in _BREAKS.finditer(label)]
    return min(ways, key=_heading_width, default=label)


def _with_broken_headings(grid: Grid, numbers: list[float]) -> Grid:
    """Break the headings that are wider than the numbers under them."""
    headers = [
        (*above, _broken(label) if _heading_width(label) > room else label)
        for (*above, label), room in zip(grid.headers, numbers, strict=True)
    ]
    return replace(grid, headers=headers)


def _header(grid: Grid) -> Iterator[str]:
    for level in grid.levels:
        last = level == grid.levels[-1]
        cells = [escaped(name) if last else "" for name in grid.stub_names]
        rules, first = "", len(cells) + 1
        for label, span in grid.spans(level):
            cells.append(rf"\multicolumn{{{span}}}{{{'r' if last else 'c'}}}{{{_heading(label)}}}")
            if label and not last:
                rules += rf"\cmidrule(lr){{{first}-{first + span - 1}}}"
            first += span
        yield " & ".join(cells) + rf" \\ {rules}".rstrip()


def _has_room_for_gaps(grid: Grid, setting: _Setting) -> bool:
    if len(grid.rows) >= setting.lines:
        return False
    gaps = sum(row.opens_group for _, rows in grid.blocks() for row in rows)
    shorter = setting._replace(lines=setting.lines - math.ceil(_GROUP_GAP * gaps))
    return len(_pages(grid, shorter)) == 1


def _tabular(grid: Grid, setting: _Setting, whole: bool) -> Iterator[str]:
    paddings = grid.paddings(grid.show_printed)
    spaced = whole and _has_room_for_gaps(grid, setting)
    alignments = "l" * len(grid.stub_names) + "r" * len(grid.headers)
    yield rf"\begin{{tabular}}{{{alignments}}}"
    yield r"\toprule"
    yield from _header(grid)
    for heading, rows in grid.blocks():
        yield r"\midrule"
        if heading:
            column = "l" if width(heading) < 0.9 * setting.digits else r"p{0.9\linewidth}"
            text = rf"\emph{{{escaped(heading)}}}"
            yield rf"\multicolumn{{{len(alignments)}}}{{{column}}}{{{text}}} \\"
        for row in rows:
            if spaced and row.opens_group:
                yield r"\addlinespace[0.4em]"
            cells = [escaped(label) for label in row.stub]
            cells += map(_entry, repeat(grid), row.entries, paddings)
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


def _pages(grid: Grid, setting: _Setting) -> list[Grid]:
    """Parts short enough for a page, split between blocks where possible."""
    # The caption is in larger type than the notes.
    words = 1.6 * width(grid.title + grid.caption) + width(" ".join(grid.all_notes(_MARKS)))
    head = len(grid.levels) + max(header[-1].count("\n") for header in grid.headers)
    room = setting.lines - head - math.ceil(words / setting.digits)
    room = max(room, setting.lines // 3)
    pages: list[list[Row]] = []
    used = math.inf
    for heading, block in groupby(grid.rows, lambda row: row.block):
        above = 0.5 + math.ceil(width(heading) / (0.9 * setting.digits))
        for piece in _pieces(list(block), max(int(room - above), 1)):
            if used + above + len(piece) > room:
                pages.append([])
                used = 0
            pages[-1] += piece
            used += above + len(piece)
    return [replace(grid, rows=rows) for rows in pages]


def _fit(grid: Grid) -> tuple[_Setting, list[Grid]]:
    """The plainest setting that holds the table on one page, or else holds all its columns."""
    numbers = grid.entry_widths(width)
    grid = grid.fold_stub(width, _SETTINGS[0].digits / 2)
    stubs = grid.stub_widths(width)

    def fits(setting: _Setting, form: Grid, part: slice = slice(None)) -> bool:
        widths = widen_for_headers(form.headers[part], numbers[part], _heading_width, setting.gap)
        return sum(stubs + widths) + setting.gap * len(stubs + widths) <= setting.digits

    forms = (grid, _with_broken_headings(grid, numbers))
    wide_enough = [choice for choice in product(_SETTINGS, forms) if fits(*choice)]
    for setting, form in wide_enough:
        if len(form.rows) < setting.lines and len(_pages(form, setting)) == 1:
            return setting, [form]
    if wide_enough:
        setting, form = wide_enough[0]
        return setting, _pages(form, setting)
    setting = _SETTINGS[0]
    parts = map(grid.part, grid.split(lambda part: fits(setting, grid, part)))
    return setting, [page for part in parts for page in _pages(part, setting)]


def _float(page: Grid, setting: _Setting, first: bool, last: bool) -> Iterator[str]:
    if setting.landscape:
        yield r"\begin{table}[p]\centering % landscape"
        yield from _ROTATION
        yield r"\leavevmode\rotatebox{90}{\begin{minipage}{\textheight}"
    else:
        yield r"\begin{table}[htbp]"
    if first:
        yield rf"\caption{{{escaped(f'{sentence(page.title)} {page.caption}'.strip())}}}"
        yield rf"\label{{tab:{re.sub('[^A-Za-z0-9_]+', '-', page.name)}}}"
    else:
        yield r"\addtocounter{table}{-1}"
        yield rf"\caption[]{{{escaped(page.title.removesuffix('.'))} (continued).}}"
    yield rf"\medskip\centering{setting.size}"
    yield rf"\setlength{{\tabcolsep}}{{{setting.padding}pt}}"
    if page.rows:
        yield from _tabular(page, setting, whole=first and last)
    if last and (notes := page.all_notes(_MARKS)):
        yield rf"\par\smallskip\raggedright {escaped(' '.join(map(sentence, notes)))}\par"
    if setting.landscape:
        yield r"\end{minipage}}"
    yield r"\end{table}"


def latex(grid: Grid) -> str:
    after, findings = [], [*map(str, grid.findings)]
    if width(" ".join(findings)) > _LINES_OF_CHECKS * _SETTINGS[0].digits:
        # A float cannot break across pages, so many findings follow it as ordinary text.
        after = [rf"{{\footnotesize\noindent {escaped(n)}\par}}" for n in findings]
        grid = replace(
            grid, findings=[], notes=[*grid.notes, "See the checks' findings in the text."]
        )
    setting, pages = _fit(grid) if grid.rows else (_SETTINGS[0], [grid])
    lines: list[str] = []
    for number, page in enumerate(pages, 1):
        lines += _float(page, setting, first=number == 1, last=number == len(pages))
        if number % _FLOATS_HELD == 0:
            lines.append(r"\clearpage")
    source = "\n".join(lines + after)
    needs = [r"% Needs \usepackage{booktabs}."]
    if setting.landscape:
        needs.append(r"% XeLaTeX and LuaLaTeX also need \usepackage{graphicx}.")
    needs += stand_ins(source)
    return "\n".join([*needs, source]) + "\n"
