"""Our summary beside a paper's printed table."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress

import pandas as pd

from simstudy.core.errors import unknown
from simstudy.core.sections import PrintedCell, PrintedTable
from simstudy.measures.summary.frames import key_columns, key_labels

_UNEXPLAINED = "No cause is known. A few simulated cells in a thousand differ by chance alone."
_PERCENTAGE = "The printed value looks like a percentage: give the measure scale: 100."
_ENORMOUS = "A cell agrees only because its Monte Carlo error is enormous."
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,\s]\d{3})+")


def tolerance(cell: PrintedCell, mcse: float, reps_ratio: float, exact: bool) -> float:
    """Half a unit of the last printed digit, plus three errors of the difference.

    The paper's error is the printed one, or else ours rescaled to its number of replications.
    An exact result gets one unit of the last digit.
    """
    if exact:
        return cell.unit
    mcse = 0.0 if math.isnan(mcse) else mcse
    theirs = mcse * math.sqrt(reps_ratio)
    if cell.se is not None:
        theirs = min(theirs, cell.se) if cell.se_is_bound else cell.se
    return 0.5 * cell.unit + 3 * math.hypot(mcse, theirs)


def _plain(text: str) -> str:
    """The same for 0.10 and 0,1, for 1,500 and 1500, for TRUE and True, for (4, 8) and [4,8]."""
    if _THOUSANDS.fullmatch(text):
        return re.sub(r"\D", "", text)
    with suppress(ValueError):
        return f"{float(text.replace(',', '.')):.12g}"
    return "".join(text.split()).casefold().replace("(", "[").replace(")", "]")


def _looks_like_percentage(cell: PrintedCell, ours: float) -> bool:
    return not cell.note and 90 * abs(ours) < abs(cell.value or 0) < 110 * abs(ours)


class Matching:
    """Which printed cell belongs to which row of the summary.

    A paper's spelling may differ from the study's in case, or be one of the study's `labels`.
    """

    def __init__(
        self, summary: pd.DataFrame, table: PrintedTable, labels: Mapping[str, str]
    ) -> None:
        self.summary, self.table = summary, table
        # The summary leaves out the coefficient where the study reports one alone.
        self._keys = [key for key in table.keys if key != "coefficient" or key in summary]
        present = all(key in summary for key in self._keys)
        self._ours = key_labels(summary, self._keys) if present else []
        self._spellings: dict[str, dict[str, str]] = {}
        for position, key in enumerate(self._keys):
            values = dict.fromkeys(row[position] for row in self._ours)
            shown = {
                labels.get(f"{key}={value}", labels.get(value, value)): value for value in values
            }
            spellings = {_plain(text): value for text, value in {"NA": "", **shown}.items()}
            spellings |= {_plain(value): value for value in values}
            spellings |= {f"{int(v):,}".replace(",", "."): v for v in values if v.isdecimal()}
            self._spellings[key] = spellings | {value: value for value in values}
        self._cells = {self._as_ours(cell): cell for cell in table.cells}

    def _as_ours(self, cell: PrintedCell) -> tuple[str, ...]:
        return tuple(
            self._spellings[key].get(text, self._spellings[key].get(_plain(text), text))
            for key, text in zip(self.table.keys, cell.key, strict=True)
            if key in self._spellings
        )

    def pairs(self) -> Iterator[tuple[int, PrintedCell]]:
        """Positions in the summary, with the cells printed for them."""
        for position, key in enumerate(self._ours):
            if key in self._cells:
                yield position, self._cells[key]

    def _percentages(self, pairs: list[tuple[int, PrintedCell]]) -> Iterator[str]:
        values, measures = self.summary["value"].tolist(), self.summary["measure"].tolist()
        likely = defaultdict(list)
        for position, cell in pairs:
            likely[measures[position]].append(_looks_like_percentage(cell, values[position]))
        for measure, own in likely.items():
            if 2 * sum(own) > len(own):
                yield f"The printed {measure} looks like a percentage: give it scale: 100."

    def remarks(self) -> Iterator[str]:
        ours, pairs = set(self._ours), list(self.pairs())
        compared = {id(cell) for _, cell in pairs}
        if left := [cell for cell in self.table.cells if id(cell) not in compared]:
            first = self._as_ours(left[0])
            why = f"the first is {', '.join(left[0].key)}."
            for position, key in reversed(list(enumerate(self._keys))):
                known = dict.fromkeys(row[position] for row in self._ours)
                if first not in ours and first[position] not in known:
                    why = str(unknown(key, first[position], known))
            count = len(self.table.cells)
            yield f"{len(left)} of the {count} printed cells are not compared: {why}"
        yield from self._percentages(pairs)
        if len(pairs) > len(compared):
            rows = self.summary.iloc[[position for position, _ in pairs]]
            others = [key for key in key_columns(rows) if key not in self._keys]
            varying = [key for key in others if rows[key].nunique() > 1]
            yield (
                f"The printed table has no column {', '.join(varying)}, so a printed value is "
                "compared with several of ours."
            )


def _verdict(cell: PrintedCell, ours: float, mcse: float, allowed: float) -> tuple[bool, str]:
    if cell.value is None:  # the paper says that there is no estimate
        agrees = math.isnan(ours)
    else:
        agrees = bool(abs(ours - cell.value) <= allowed * (1 + 1e-9))
    if agrees:
        return True, _ENORMOUS if mcse > 3 * max(abs(cell.value or 0), 1) else ""
    if _looks_like_percentage(cell, ours):
        return False, _PERCENTAGE
    return False, cell.note or _UNEXPLAINED


def compare(matching: Matching, reps_ratios: list[float], exact: bool) -> pd.DataFrame:
    """The rows of the summary that the paper prints, with the verdict on each.

    `reps_ratios` has our number of replications over the paper's, for each row.
    """
    summary, verdicts = matching.summary, {}
    values, errors = summary["value"].tolist(), summary["mcse"].tolist()
    for row, cell in matching.pairs():
        allowed = math.nan
        if cell.value is not None:
            allowed = tolerance(cell, errors[row], reps_ratios[row], exact)
        agrees, note = _verdict(cell, values[row], errors[row], allowed)
        se = None if cell.se_is_bound else cell.se
        verdicts[summary.index[row]] = cell.value, se, cell.text, allowed, agrees, note
    columns = ["printed", "printed_se", "printed_text", "tolerance", "agrees", "note"]
    frame = pd.DataFrame(list(verdicts.values()), list(verdicts), columns)
    frame = frame.astype({"printed": float, "printed_se": float, "agrees": bool})
    return summary.loc[frame.index, [*key_columns(summary), "value", "mcse"]].join(frame)
