"""A grid as terminal text, Markdown or LaTeX."""

import re
import textwrap
import unicodedata
from dataclasses import replace

from simstudy.report.grid import Grid

_GAP = "  "


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _stub_widths(grid: Grid) -> list[int]:
    columns = zip(grid.stub_names, *(row.stub for row in grid.rows), strict=True)
    return [max(map(len, column)) for column in columns]


def _column_widths(grid: Grid) -> list[int]:
    columns = zip(*(row.entries for row in grid.rows), strict=True)
    widths = [
        max(len(grid.text_of(entry).rstrip("*")) for entry in column) + 1 for column in columns
    ]
    for level in reversed(grid.levels):
        first = 0
        for text, count in grid.spans(level):
            room = sum(widths[first : first + count]) + count - 1
            widths[first] += max(len(text) + 1 - room, 0)
            first += count
    return widths


def _text_width(grid: Grid) -> int:
    return (
        sum(w + len(_GAP) for w in _stub_widths(grid))
        + sum(w + 1 for w in _column_widths(grid))
        - 1
    )


def _text_lines(grid: Grid) -> list[str]:
    """Each column ends in a space for the mark of a differing cell, so that numbers line up."""
    stub_widths, widths = _stub_widths(grid), _column_widths(grid)

    def line(stub: list[str], cells: list[str]) -> str:
        labels = "".join(text.ljust(w) + _GAP for text, w in zip(stub, stub_widths, strict=True))
        return _printable(labels + " ".join(cells)).rstrip()

    lines, rule = [], "-" * _text_width(grid)
    for level in grid.levels:
        last, cells, first = level == grid.levels[-1], [], 0
        for text, count in grid.spans(level):
            room = sum(widths[first : first + count]) + count - 2
            cells.append((text.rjust(room) if count == 1 else text.center(room)) + " ")
            first += count
        lines.append(line(grid.stub_names if last else [""] * len(stub_widths), cells))
    lines.append(rule)
    for heading, rows in grid.blocks():
        lines += textwrap.wrap(_printable(heading), max(len(rule), 60))
        for row in rows:
            texts = [grid.text_of(entry) + " " * (not entry.differs) for entry in row.entries]
            lines.append(line(row.stub, [t.rjust(w) for t, w in zip(texts, widths, strict=True)]))
    return [rule, *lines, rule]


def _fold_stub(grid: Grid, room: int) -> Grid:
    """Move leading row labels into the block headings until the rest leave room for numbers."""
    while len(grid.stub_names) > 1 and sum(_stub_widths(grid)) > room:
        name, rows = grid.stub_names[0], []
        for row in grid.rows:
            heading = ", ".join(
                filter(None, [row.block, row.stub[0] and f"{name} = {row.stub[0]}"])
            )
            rows.append(replace(row, block=heading, stub=row.stub[1:]))
        grid = replace(grid, stub_names=grid.stub_names[1:], rows=rows)
    return grid


def text(grid: Grid, width: int) -> str:
    def wrapped(*paragraphs: str) -> list[str]:
        return [line for p in paragraphs for line in textwrap.wrap(_printable(p), width)]

    parts = _fold_stub(grid, width // 2).split(lambda part: _text_width(part) <= width)
    body = "\n\n".join("\n".join(_text_lines(part)) for part in parts)
    return "\n".join([*wrapped(grid.title, grid.caption), body, *wrapped(*grid.notes)])


def _markdown_text(text: str) -> str:
    # An underscore inside a word is not emphasis, so the usual names stay readable.
    return re.sub(r"([\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", _printable(text))


def markdown(grid: Grid) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(cells)} |"

    heads = [*grid.stub_names, *(", ".join(filter(None, header)) for header in grid.headers)]
    lines = [line([*map(_markdown_text, heads)])]
    lines.append(line([":--"] * len(grid.stub_names) + ["--:"] * len(grid.headers)))
    for heading, rows in grid.blocks():
        if heading:
            lines.append(line([f"**{_markdown_text(heading)}**"] + [""] * (len(heads) - 1)))
        for row in rows:
            lines.append(line([*map(_markdown_text, [*row.stub, *map(grid.text_of, row.entries)])]))
    title = f"**{_markdown_text(grid.title)}** {_markdown_text(grid.caption)}".strip()
    return "\n\n".join([title, "\n".join(lines), *map(_markdown_text, grid.notes)]) + "\n"


# At \footnotesize, what fits the text block of the standard article class.
_LATEX_COLUMNS, _LATEX_ROWS = 84, 44
_LATEX_SYMBOLS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", "`": r"\textasciigrave{}"},
    **{"≤": r"$\leq$", "≥": r"$\geq$", "≈": r"$\approx$", "≠": r"$\neq$", "∞": r"$\infty$"},
    **{"√": r"$\surd$", "\N{MINUS SIGN}": "$-$"},
}
_GREEK_CAPITALS = ("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Phi", "Psi", "Omega")


def _latex_character(character: str) -> str:
    words = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if words[:1] == ["GREEK"] and len(words) == 4:
        if words[1] == "SMALL" and words[3] != "OMICRON":
            return f"$\\{words[3].lower()}$"
        if words[3].title() in _GREEK_CAPITALS:
            return f"$\\{words[3].title()}$"
    return _LATEX_SYMBOLS.get(character, character)


def _latex_text(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_character, _printable(text))))


def _latex_entry(text: str) -> str:
    text = re.sub(r"(?<![-e])-(?=\d)", "$-$", text).replace("[", "{[}").replace("]", "{]}")
    return text.replace("*", r"\rlap{*}")


def _tabular(grid: Grid) -> list[str]:
    stubs, count = len(grid.stub_names), len(grid.headers)
    lines = [rf"\begin{{tabular}}{{{'l' * stubs}{'r' * count}}}", r"\toprule"]
    for level in grid.levels:
        last = level == grid.levels[-1]
        cells = [_latex_text(name) if last else "" for name in grid.stub_names]
        rules, first = "", stubs + 1
        for label, span in grid.spans(level):
            cells.append(
                rf"\multicolumn{{{span}}}{{{'r' if last else 'c'}}}{{{_latex_text(label)}}}"
            )
            rules += rf"\cmidrule(lr){{{first}-{first + span - 1}}}" * bool(label and not last)
            first += span
        lines.append(" & ".join(cells) + rf" \\ {rules}".rstrip())
    for heading, rows in grid.blocks():
        lines.append(r"\midrule")
        if heading:
            lines.append(
                rf"\multicolumn{{{stubs + count}}}{{l}}{{\emph{{{_latex_text(heading)}}}}} \\"
            )
        for row in rows:
            entries = [_latex_entry(grid.text_of(entry)) for entry in row.entries]
            lines.append(" & ".join([*map(_latex_text, row.stub), *entries]) + r" \\")
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def _pages(grid: Grid) -> list[Grid]:
    """Parts short enough for a page, split between blocks where possible."""
    pages: list[Grid] = []
    used, position = _LATEX_ROWS, 0
    for _, rows in grid.blocks():
        for start in range(0, len(rows), _LATEX_ROWS - 2):
            piece = grid.rows[position + start : position + min(start + _LATEX_ROWS - 2, len(rows))]
            if used + len(piece) + 2 > _LATEX_ROWS:
                pages.append(replace(grid, rows=[]))
                used = 0
            pages[-1].rows += piece
            used += len(piece) + 2
        position += len(rows)
    return pages


def latex(grid: Grid) -> str:
    """Table floats that need only the booktabs package."""
    parts = _fold_stub(grid, _LATEX_COLUMNS // 2).split(lambda p: _text_width(p) <= _LATEX_COLUMNS)
    pages = [page for part in parts for page in _pages(part)]
    lines = [r"% Needs \usepackage{booktabs}."]
    for number, page in enumerate(pages):
        caption = f"{grid.title} (continued)." if number else f"{grid.title}. {grid.caption}"
        lines += [r"\begin{table}[htbp]", *[r"\addtocounter{table}{-1}"] * (number > 0)]
        lines += [
            rf"\caption{{{_latex_text(caption.strip())}}}",
            r"\medskip\centering\footnotesize",
        ]
        lines += [r"\setlength{\tabcolsep}{4pt}", *_tabular(page)]
        if page is pages[-1] and grid.notes:
            lines.append(rf"\par\smallskip\raggedright {_latex_text(' '.join(grid.notes))}")
        lines.append(r"\end{table}")
    return "\n".join(lines) + "\n"
