"""A grid as an HTML fragment, which needs no style sheet to be understood."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from html import escape
from itertools import repeat

from simstudy.report.tables.grid import Grid, GridCell, Marks, sentence, widen_for_headers
from simstudy.report.tables.latex_text import width

_MARKS = Marks(best="Bold", tied="underlining", off_nominal="†")
_RANKS = {"best": "b", "tied": "u"}
_FIGURE_SPACE = "\u2007"
# In digits: what a window of 1,300 pixels holds in a wide font, and the space between columns.
_ROOM, _GAP = 130, 2.1
_escaped = lru_cache(maxsize=1024)(escape)


def _reasons(grid: Grid) -> dict[str, int]:
    """Why cells differ from the printed table, each with its number."""
    notes = dict.fromkeys(e.note for row in grid.rows for e in row.entries if e.differs and e.note)
    return {note: number for number, note in enumerate(notes, 1)}


def _entry(entry: GridCell, padding: dict[int, str], numbered: dict[str, int]) -> str:
    text = entry.value
    if entry.rank:
        text = f"<{_RANKS[entry.rank]}>{text}</{_RANKS[entry.rank]}>"
    if entry.mcse:
        text += f' <span class="quiet">({entry.mcse.replace("<", "&lt;")})</span>'
    if entry.off_nominal:
        text = f'<span class="off">{text}<sup>†</sup></span>'
    if entry.at:
        text += f' <span class="quiet">at {escape(entry.at)}</span>'
    attributes = ""
    if entry.differs:
        attributes, text = f' class="differs" title="{escape(entry.note)}"', f"{text}*"
        if number := numbered.get(entry.note):
            text += f'<sup><a href="#reason-{number}">{number}</a></sup>'
    text += _FIGURE_SPACE * len(padding.get(len(entry.mcse), ""))
    if entry.printed:
        text += f' <span class="printed">[{escape(entry.printed)}]</span>'
    return f"<td{attributes}>{text}</td>"


def _header(grid: Grid) -> Iterator[str]:
    for level in grid.levels:
        last = level == grid.levels[-1]
        cells = [f'<th scope="col">{escape(name) if last else ""}</th>' for name in grid.stub_names]
        for label, count in grid.spans(level):
            kind = "group" if label and not last else "number"
            cells.append(f'<th scope="col" colspan="{count}" class="{kind}">{escape(label)}</th>')
        yield f"<tr>{''.join(cells)}</tr>"


def _body(grid: Grid, numbered: dict[str, int], sortable: bool) -> Iterator[str]:
    span, paddings = len(grid.stub_names) + len(grid.headers), grid.paddings(with_printed=True)
    for heading, rows in [("", grid.rows)] if sortable else grid.blocks():
        yield "<tbody>"
        if heading:
            cell = f'<th class="block" scope="rowgroup" colspan="{span}">{escape(heading)}</th>'
            yield f"<tr>{cell}</tr>"
        for row in rows:
            cells = [f'<th scope="row">{_escaped(label)}</th>' for label in row.stub]
            cells += map(_entry, row.entries, paddings, repeat(numbered))
            opening = '<tr class="apart">' if row.opens_group else "<tr>"
            yield f"{opening}{''.join(cells)}</tr>"
        yield "</tbody>"


def _parts(grid: Grid) -> list[Grid]:
    """A table too wide for a laptop's window goes on below. A narrower window scrolls."""
    if not grid.rows:
        return [grid]
    # Printed values go under ours, and take no more room.
    numbers = replace(grid, show_printed=False).entry_widths(width)
    stubs = grid.stub_widths(width)
    room = max(_ROOM - sum(stubs) - _GAP * len(stubs), _ROOM / 2)

    def fits(part: slice) -> bool:
        widths = widen_for_headers(grid.headers[part], numbers[part], width, _GAP)
        return sum(widths) + _GAP * len(widths) <= room

    return [grid.part(part) for part in grid.split(fits)]


def html(grid: Grid, titled: bool = False, sortable: bool = False) -> str:
    """`titled` is for a table that stands alone, as in a notebook.

    A `sortable` one has no blocks, is in one piece, and has all its labels in every row.
    """
    numbered = _reasons(grid)
    lines = [f"<p><b>{escape(grid.title)}</b></p>"] if titled else []
    lines.append(f'<p class="quiet">{escape(grid.caption)}</p>')
    for part in [grid] if sortable else _parts(grid):
        kind = "results sortable" if sortable else "results"
        lines.append(f'<div class="scroll" tabindex="0"><table class="{kind}">')
        lines += ["<thead>", *_header(part), "</thead>", *_body(part, numbered, sortable)]
        lines.append("</table></div>")
    lines += [f'<p class="quiet note">{escape(note)}</p>' for note in grid.all_notes(_MARKS)]
    if numbered:
        lines.append("<h3>Why the cells marked * differ</h3><ol>")
        lines += [f'<li id="reason-{n}">{escape(reason)}</li>' for reason, n in numbered.items()]
        lines.append("</ol>")
    return "\n".join(lines)


_RULE, _THIN = "1pt solid black", "0.5pt solid black"


def _styled(tag: str, text: str, side: str, span: int = 1, **rules: str) -> str:
    borders = "".join(f";border-{edge}:{rule}" for edge, rule in rules.items() if rule)
    style = f"padding:1pt 5pt;white-space:nowrap;font-weight:normal;text-align:{side}{borders}"
    spanning = f' colspan="{span}"' if span > 1 else ""
    return f'<{tag}{spanning} align="{side}" style="{style}">{text}</{tag}>'


def _plain_entry(grid: Grid, entry: GridCell, padding: dict[int, str]) -> str:
    text = entry.value.replace("-", "−", entry.value != "--")
    if entry.rank:
        text = f"<{_RANKS[entry.rank]}>{text}</{_RANKS[entry.rank]}>"
    text += escape(grid.beside(entry)) + "<sup>†</sup>" * entry.off_nominal + "*" * entry.differs
    return text + _FIGURE_SPACE * len(padding.get(len(entry.mcse), ""))


def _styled_rows(grid: Grid) -> Iterator[list[str]]:
    for level in grid.levels:
        is_last, top = level == grid.levels[-1], _RULE * (level == 0)
        names = [escape(name) * is_last for name in grid.stub_names]
        yield [_styled("th", name, "left", top=top, bottom=_THIN * is_last) for name in names] + [
            _styled(
                "th",
                escape(text),
                "right" if is_last else "center",
                span,
                top=top,
                bottom=_THIN * bool(text or is_last),
            )
            for text, span in grid.spans(level)
        ]
    paddings, left = grid.paddings(grid.show_printed), len(grid.rows)
    for heading, rows in grid.blocks():
        if heading:
            span = len(grid.stub_names) + len(grid.headers)
            yield [_styled("td", f"<i>{escape(heading)}</i>", "left", span)]
        for row in rows:
            left -= 1
            entries = map(_plain_entry, repeat(grid), row.entries, paddings)
            cells = [*zip(map(escape, row.stub), repeat("left")), *zip(entries, repeat("right"))]
            yield [_styled("td", text, side, bottom=_RULE * (not left)) for text, side in cells]


def for_documents(grid: Grid) -> str:
    """One table with its styles in every cell, which is all that a word processor keeps.

    It is ASCII, so that no program need be told its encoding.
    """
    caption = f"{sentence(grid.title)} {grid.caption}" if grid.caption else grid.title
    rows = [f"<tr>{''.join(cells)}</tr>" for cells in _styled_rows(grid)]
    head, body = rows[: len(grid.levels)], rows[len(grid.levels) :]
    lines = [f"<p>{escape(caption)}</p>", '<table style="border-collapse:collapse">']
    lines += ["<thead>", *head, "</thead>", "<tbody>", *body, "</tbody>", "</table>"]
    lines += [f'<p style="font-size:9pt">{escape(note)}</p>' for note in grid.all_notes(_MARKS)]
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode() + "\n"
