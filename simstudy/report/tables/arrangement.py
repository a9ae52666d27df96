"""Where in a table each key of the summary goes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, listed
from simstudy.core.options import check_settings
from simstudy.core.sections import Layout

_PLACES = ("blocks", "rows", "columns")
_MOST_PARTS_ACROSS = 12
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
