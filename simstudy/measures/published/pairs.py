"""Which printed cell belongs to which row of the summary."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from simstudy.core.errors import unknown
from simstudy.core.messages import series
from simstudy.core.notes import Note
from simstudy.core.sections import PrintedCell, PrintedTable
from simstudy.measures.summary.frames import key_columns, key_labels

_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,\s]\d{3})+")


def _plain(text: str) -> str:
    """The same for 0.10 and 0,1, for 1,500 and 1500, for TRUE and True, for (4, 8) and [4,8]."""
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-").replace("∞", "inf")
    if _THOUSANDS.fullmatch(text):
        return re.sub(r"\D", "", text)
    with suppress(ValueError):
        return f"{float(text.replace(',', '.')):.12g}"
    return "".join(text.split()).casefold().replace("(", "[").replace(")", "]")


class _Spellings:
    """The ways in which a paper may write the levels of one key."""

    def __init__(self, key: str, levels: Iterable[str], labels: Mapping[str, str]) -> None:
        self.levels = dict.fromkeys(levels)
        self._names = {_plain(key), _plain(labels.get(key, key))}
        # From the loosest to the strictest, so that the strictest wins.
        self._known = {_plain(level.replace("_", "")): level for level in self.levels}
        shown = {labels.get(f"{key}={one}", labels.get(one, one)): one for one in self.levels}
        self._known |= {_plain(text): level for text, level in {"NA": "", **shown}.items()}
        self._known |= {_plain(level): level for level in self.levels}
        self._known |= {f"{int(v):,}".replace(",", "."): v for v in self.levels if v.isdecimal()}
        self._known |= {level: level for level in self.levels}

    def level(self, text: str) -> str | None:
        """Ours for such as "Mean", "n = 50" or "5%"."""
        name, _, value = text.partition("=")
        forms = [text, _plain(text)]
        if text.endswith("%"):
            with suppress(ValueError):
                percent = float(_plain(text[:-1]))
                forms += [f"{percent / 100:.12g}", f"{percent:.12g}"]
        found = next((self._known[form] for form in forms if form in self._known), None)
        if found is None and value and _plain(name) in self._names:
            return self.level(value.strip())
        return found


def looks_like_percentage(cell: PrintedCell, ours: float) -> bool:
    return not cell.note and 90 * abs(ours) < abs(cell.value or 0) < 110 * abs(ours)


def _as_proportion(cell: PrintedCell) -> PrintedCell:
    value, se = (None if number is None else number / 100 for number in (cell.value, cell.se))
    return replace(cell, value=value, unit=cell.unit / 100, se=se)


class Matching:
    """A paper's spelling may differ from the study's in case, or be one of the study's `labels`.

    Attributes:
        pairs: Positions in the summary, with the cells printed for them, on the summary's scale.
    """

    def __init__(
        self, summary: pd.DataFrame, table: PrintedTable, labels: Mapping[str, str]
    ) -> None:
        self.summary, self.table = summary, table
        self._spellings = {
            key: _Spellings(key, (level for (level,) in key_labels(summary, [key])), labels)
            for key in key_columns(summary)
        }
        self._doubt = ""
        self._keys = self._find_keys()
        self._ours = [] if self._doubt else key_labels(summary, list(self._keys))
        self._cells = {self._as_ours(cell): cell for cell in table.cells}
        found = [
            (row, self._cells[key]) for row, key in enumerate(self._ours) if key in self._cells
        ]
        self.pairs = sorted(self._rescaled(found), key=lambda pair: pair[0])

    def _find_keys(self) -> dict[str, int]:
        """Each key's position among a cell's labels. One with no name of ours is told by them."""
        keys = {key: at for at, key in enumerate(self.table.keys) if key in self._spellings}
        for position, name in enumerate(self.table.keys):
            # The summary leaves out the coefficient where the study reports one alone.
            if keys.get(name) == position or name == "coefficient":
                continue
            texts = list(dict.fromkeys(cell.key[position] for cell in self.table.cells))
            free = {key: own for key, own in self._spellings.items() if key not in keys}
            known = {key: sum(map(bool, map(own.level, texts))) for key, own in free.items()}
            best = [key for key, count in known.items() if count == max(known.values()) > 0]
            shown = f"the labels {', '.join(texts[:4])}"
            if len(best) == 1:
                keys[best[0]] = position
            elif best:
                self._doubt = f"{shown} fit {series(best)}. Write such as '{best[0]}={texts[0]}'."
            elif len(texts) > 1:  # a single heading over all the numbers says nothing
                levels = (level for own in free.values() for level in own.levels if level)
                self._doubt = f"{shown} are not the study's: {unknown('label', texts[0], levels)}"
        return keys

    def _as_ours(self, cell: PrintedCell) -> tuple[str, ...]:
        texts = {key: cell.key[position] for key, position in self._keys.items()}
        levels = ((self._spellings[key].level(text), text) for key, text in texts.items())
        return tuple(text if level is None else level for level, text in levels)

    def _by_measure(
        self, pairs: list[tuple[int, PrintedCell]]
    ) -> dict[str, list[tuple[int, PrintedCell]]]:
        measures, groups = self.summary["measure"].tolist(), defaultdict(list)
        for row, cell in pairs:
            groups[measures[row]].append((row, cell))
        return groups

    def _rescaled(self, pairs: list[tuple[int, PrintedCell]]) -> Iterator[tuple[int, PrintedCell]]:
        """92.0% is 92.0 or 0.920, whichever is on the scale of the measure's values."""
        values = self.summary["value"].to_numpy(float)
        for own in self._by_measure(pairs).values():
            signed = {row: cell.value or 0 for row, cell in own if "%" in cell.text}
            ours, theirs = np.nansum(abs(values[list(signed)])), sum(map(abs, signed.values()))
            for row, cell in own:
                yield row, _as_proportion(cell) if row in signed and theirs > 10 * ours else cell

    def _why_not_compared(self, cell: PrintedCell) -> str:
        first = self._as_ours(cell)
        for key, level in zip(self._keys, first, strict=True):
            if level not in (known := self._spellings[key].levels):
                return str(unknown(key, level, known))
        return f"the first is {', '.join(cell.key)}."

    def notes(self) -> Iterator[Note]:
        compared = {id(self._cells[self._ours[row]]) for row, _ in self.pairs}
        if left := [cell for cell in self.table.cells if id(cell) not in compared]:
            why = self._doubt or self._why_not_compared(left[0])
            count = len(self.table.cells)
            text = f"{len(left)} of the {count} printed cells are not compared: {why}"
            yield Note("printed", text)
        values = self.summary["value"].tolist()
        for measure, own in self._by_measure(self.pairs).items():
            if 2 * sum(looks_like_percentage(cell, values[row]) for row, cell in own) > len(own):
                text = f"The printed {measure} looks like a percentage: give it scale: 100."
                yield Note("printed", text)
        if len(self.pairs) > len(compared):
            rows = self.summary.iloc[[row for row, _ in self.pairs]]
            others = [key for key in key_columns(rows) if key not in self._keys]
            varying = [key for key in others if rows[key].nunique(dropna=False) > 1]
            yield Note(
                "printed",
                f"The printed table has no column {', '.join(varying)}, so a printed value is "
                "compared with several of ours.",
            )
