"""A summary, laid out as a grid."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, label, listed
from simstudy.core.options import check_settings
from simstudy.core.sections import Layout
from simstudy.measures.cell_fits import method_names
from simstudy.measures.summary.frames import key_columns
from simstudy.report.names import Levels, Names, combined, levels_of, names_in, part_keys
from simstudy.report.tables import sentences
from simstudy.report.tables.grid import Grid, GridCell, Row
from simstudy.report.tables.numbers import Numbers, format_numbers
from simstudy.store.record import Record

_PLACES = ("blocks", "rows", "columns")
_DEFINING = ("level", "worst_case", "at_an_end", "fewer_cells")  # notes that say what a value is
_MOST_PARTS_ACROSS = 12
_MOST_ESTIMANDS, _FEW_ESTIMANDS = 60, 4
_LEAST_FILLED = 0.6  # of a table that has a factor going across

# The number of combinations of some keys that the summary has.
Count = Callable[[list[str]], int]


class Arrangement(NamedTuple):
    blocks: list[str]
    rows: list[str]
    columns: list[str]

    @property
    def placed(self) -> list[str]:
        return self.blocks + self.rows + self.columns


def amended(layout: Layout, changes: Mapping[str, Any], keys: Sequence[str]) -> Layout:
    """A study's layout with some changes. A key that they place leaves its old place."""
    given = {name: value for name, value in changes.items() if value is not None}
    given |= {part: listed(given[part]) for part in _PLACES if part in given}
    checked = check_settings(Layout, given, "table", skip=0, typed=True)
    given = {name: checked[name] for name in given}
    moved = [key for part in _PLACES for key in given.get(part, ())]
    check_keys(moved, dict.fromkeys([*keys, "coefficient"]), "column in table")
    if len(set(moved)) < len(moved):
        raise StudyError("table: a column is named twice among blocks, rows and columns")
    kept: dict[str, Any] = {
        part: [key for key in getattr(layout, part) if key not in moved] for part in _PLACES
    }
    return replace(layout, **kept | given)


def _can_go_across(key: str, others: list[str], count: Count) -> bool:
    """A factor can only if it is crossed with the others, which in listed scenarios it is not."""
    if key in ("estimator", "measure"):
        return key == "measure" or bool(others)
    return bool(others) and count([*others, key]) >= _LEAST_FILLED * count(others) * count([key])


def arrange(layout: Layout, keys: Sequence[str], parts: list[str], count: Count) -> Arrangement:
    """Keys that vary but have no place in the layout are given one.

    `parts` are the keys that tell apart the values of one measure, and so go under its heading.
    """
    blocks, rows, columns = (
        [key for key in part if key in keys]
        for part in (layout.blocks, layout.rows, layout.columns)
    )
    parts = [key for key in parts if key not in blocks + rows + columns]
    if parts and columns in ([], ["measure"]) and "measure" not in blocks + rows:
        few = count(["measure", *parts]) - count(["measure"]) < _MOST_PARTS_ACROSS
        columns = ["measure", *parts] if few else columns
    spare = [key for key in keys if key not in blocks + rows + columns and count([key]) > 1]
    if not columns:
        # The measures go across; a single measure makes way for the last key, usually estimator.
        free = [key for key in ("estimator", "measure") if key not in blocks + rows]
        across = spare and _can_go_across(spare[-1], spare[:-1], count)
        columns = spare[-1:] if across else free[-1:]
        spare = [key for key in spare if key not in columns]
    if not rows:
        rows, spare = spare[-3:], spare[:-3]
        while spare and count(spare + rows) < 2 * count(spare):  # a heading for almost every row
            rows.insert(0, spare.pop())
        rows = rows or [key for key in ["estimator"] if key not in blocks + columns]
    return Arrangement(spare + blocks, rows, columns)


Digits = int | Mapping[str, int] | None


def _joined(estimands: Levels, measures: Levels) -> Levels:
    """With one estimand, measures of the whole fit go in its row and not in one of their own."""
    if estimands.texts[1:] != [""]:
        return estimands
    of_whole_fit = estimands.codes == 1
    if np.intersect1d(measures.codes[of_whole_fit], measures.codes[~of_whole_fit]).size:
        return estimands
    return Levels(estimands.texts[:1], np.zeros_like(estimands.codes))


def _few_estimands(record: Record, summary: pd.DataFrame) -> list[str]:
    """The first of each block, if the estimands are too many to show and none were chosen."""
    if record.coefficients or "coefficient" not in summary:
        return []
    if len(names := summary["coefficient"].dropna().unique()) <= _MOST_ESTIMANDS:
        return []
    blocks = defaultdict(list)
    for name in names:
        blocks[name.partition("[")[0] if "[" in name else ""].append(name)
    each = max(_FEW_ESTIMANDS // len(blocks), 1)
    return [name for own in blocks.values() for name in own[:each]][:_FEW_ESTIMANDS]


class Table:
    """What every layout of a summary has in common, worked out once."""

    def __init__(
        self,
        record: Record,
        summary: pd.DataFrame,
        markings: pd.DataFrame,
        comparison: pd.DataFrame | None = None,
    ) -> None:
        self.whole, self._left_out = summary, ""  # with all its estimands
        if comparison is None and (few := _few_estimands(record, summary)):
            self._left_out = sentences.left_out(few, summary["coefficient"].nunique())
            shown = (summary["coefficient"].isin(few) | summary["coefficient"].isna()).to_numpy()
            summary, markings = (own[shown].reset_index(drop=True) for own in (summary, markings))
        self.record, self.summary = record, summary
        self.markings, self.comparison = markings, comparison
        declared = {
            "measure": [measure.name for measure in record.descriptions.measures],
            "estimator": method_names(record.estimators, record.parts),
        }
        self.keys = {
            key: levels_of(summary[key], declared.get(key, ())) for key in key_columns(summary)
        }
        if "coefficient" in self.keys:
            self.keys["coefficient"] = _joined(self.keys["coefficient"], self.keys["measure"])
        self.parts = part_keys(record, self.keys)
        self._made: dict[str, np.ndarray] = {}  # entries, by all that decides them

    def names(self, in_words: bool = True) -> Names:
        return names_in(self.record, self.summary, self.markings, in_words)

    def grid(
        self, in_words: bool = False, digits: Digits = None, flat: bool = False, **changes: Any
    ) -> Grid:
        """In the study's layout, with changes to the fields of `Layout`. If `flat`, no blocks."""
        layout, names = amended(self.record.layout, changes, list(self.keys)), self.names(in_words)
        places = arrange(layout, list(self.keys), self.parts, self._count)
        if flat:
            places = Arrangement([], places.blocks + places.rows, places.columns)
        constants = {
            key: levels.texts[0]
            for key, levels in self.keys.items()
            if key not in places.placed and any(levels.texts)
        }
        if isinstance(self.record.coefficients, str):  # then the summary has no such column
            constants["coefficient"] = self.record.coefficients
        if not sentences.has_title(self.record):  # then the title names it
            constants.pop("estimator", None)
            if constants.get("measure") not in names.units:
                constants.pop("measure", None)
        return Grid(
            name=self.record.name,
            title=sentences.title(self.record, self.keys, names),
            caption=sentences.caption(self.record, constants, layout, names),
            stub_names=[names.of(key) for key in places.rows],
            headers=self._headers(places.columns, names),
            rows=self._rows(places, layout, digits, names),
            notes=list(self._notes(layout, names)),
            findings=self.record.findings,
            legend=sentences.legend(self.summary, self.markings, names) if layout.marks else [],
            show_printed=layout.printed,
            brief=list(self._brief(layout, names)),
        )

    def _headers(self, columns: list[str], names: Names) -> list[tuple[str, ...]]:
        in_column, _ = self._combined(columns)
        if columns[:1] != ["measure"] or not columns[1:] or set(columns[1:]) - set(self.parts):
            headers = self._texts(columns, in_column, names.setting)
            return [tuple(header) or ("value",) for header in headers]
        # A measure with no parts stands on the same line as the parts of the others.
        return [
            (measure, ", ".join(filter(None, parts))) if any(parts) else ("", measure)
            for measure, *parts in self._texts(columns, in_column, names.part)
        ]

    def _rows(self, places: Arrangement, layout: Layout, digits: Digits, names: Names) -> list[Row]:
        in_row, row_of = self._combined(places.blocks + places.rows)
        in_column, column_of = self._combined(places.columns)
        entries = np.empty((len(in_row), len(in_column)), object)
        entries.fill(GridCell())
        entries[row_of, column_of] = self._entries(layout, digits, places.columns)
        blocks = self._texts(places.blocks, in_row, names.setting)
        headings = [", ".join(filter(None, block)) for block in blocks]
        stubs = self._texts(
            places.rows, in_row, lambda key, text: names.level(key, text) or "(all)"
        )
        return list(map(Row, headings, stubs, entries.tolist()))

    def _combined(self, keys: list[str]) -> tuple[np.ndarray, np.ndarray]:
        return combined([self.keys[key] for key in keys], len(self.summary))

    def _count(self, keys: list[str]) -> int:
        return len(self._combined(keys)[0])

    def _texts(
        self, keys: list[str], rows: np.ndarray, name: Callable[[str, str], str]
    ) -> list[list[str]]:
        """The labels of some keys in some rows of the summary."""
        texts = np.empty((len(rows), len(keys)), object)
        for column, key in enumerate(keys):
            levels = self.keys[key]
            shown = np.array([name(key, text) for text in levels.texts], object)
            texts[:, column] = shown[levels.codes[rows]]
        return texts.tolist()

    def _numbers(self, digits: Digits, columns: list[str]) -> Numbers:
        record, measures = self.record, self.keys["measure"]
        decimals = dict(record.digits)
        if record.layout.digits is not None:
            decimals = dict.fromkeys(measures.texts, record.layout.digits) | decimals
        if digits is not None:
            given = digits if isinstance(digits, Mapping) else dict.fromkeys(measures.texts, digits)
            check_keys(given, measures.texts, "measure in digits")
            for name, count in given.items():
                if (checked := amended(Layout(), {"digits": count}, []).digits) is not None:
                    decimals[name] = checked
        value, mcse = (self.summary[column].to_numpy(float) for column in ("value", "mcse"))
        return format_numbers(value, mcse, measures, self._combined(columns)[1], decimals)

    def _entries(self, layout: Layout, digits: Digits, columns: list[str]) -> np.ndarray:
        if (form := repr([layout.mcse, layout.marks, digits, columns])) not in self._made:
            self._made[form] = self._made_entries(layout, self._numbers(digits, columns))
        return self._made[form]

    def _made_entries(self, layout: Layout, numbers: Numbers) -> np.ndarray:
        """A `GridCell` for each row of the summary."""
        values, errors = numbers
        shown_errors = errors if layout.mcse else repeat("")
        if layout.marks:
            marks, off_nominal = self.markings["mark"].tolist(), self.markings["off_nominal"]
            entries = list(map(GridCell, values, shown_errors, marks, off_nominal.tolist()))
        else:
            entries = list(map(GridCell, values, shown_errors))
        for row, place in self._places.items():
            if pd.notna(self.summary["value"].iat[row]):
                entries[row] = entries[row]._replace(at=place)
        if self.comparison is not None:
            verdicts = self.comparison[["printed_text", "agrees", "note"]]
            for row, printed, agrees, note in verdicts.itertuples():
                entries[row] = entries[row]._replace(printed=printed, differs=not agrees, note=note)
        return np.fromiter(entries, object, len(entries))

    @cached_property
    def _places(self) -> dict[int, str]:
        """By row, where its maximum or minimum is reached."""
        names, places = self.names(), defaultdict(list)
        for column in self.summary.columns[self.summary.columns.get_loc("n_failed") + 1 :]:
            for row, level in self.summary[column].dropna().items():
                places[row].append(names.level(column.removeprefix("at_"), label(level)))
        return {row: ", ".join(levels) for row, levels in places.items()}

    def _brief(self, layout: Layout, names: Names) -> Iterator[str]:
        """What a paper's reader needs to read the numbers, as templates like the legend."""
        if layout.marks:
            yield from sentences.key_to_marks(self.markings)
        if self.comparison is not None and not self.comparison["agrees"].all():
            yield "*: differs from the printed value."
        said = [
            *self._on_values(layout, names),
            *sentences.failures_in_brief(self.record, names),
            *(names.spelt_out(n.text) for n in self.record.notes if n.code in _DEFINING),
        ]
        yield from map(sentences.inert, said)

    def _on_values(self, layout: Layout, names: Names) -> Iterator[str]:
        yield from filter(None, [self._left_out])
        yield from sentences.across(self.record, self.keys["measure"], names, bool(self._places))
        if not layout.mcse:
            yield from sentences.largest_errors(self.summary, self.keys["measure"], names)
        yield from sentences.references(self.summary, self.markings, names)

    def _notes(self, layout: Layout, names: Names) -> Iterator[str]:
        yield from self._on_values(layout, names)
        if self.summary["value"].isna().any():
            yield "A dash stands for a value that is undefined."
        if self.comparison is not None:
            yield from sentences.agreement(self.comparison)
        yield from sentences.failures(self.record, names)
        yield from (names.spelt_out(note.text) for note in self.record.notes if not note.where)
