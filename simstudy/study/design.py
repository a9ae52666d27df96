"""A study's design, crossed or given as rows: what each cell's functions get, and what is shown."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, KeysView, Mapping, Sequence, ValuesView
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.factors import is_frozen_distribution, label, legible, over_limit
from simstudy.core.fits import is_word
from simstudy.core.privacy import as_recorded

# Columns of the summary and of the store.
_RESERVED = {
    *("cell", "method", "estimator", "replication", "coefficient", "status", "message", "used"),
    *("estimate", "se", "lower", "upper", "p_value", "truth"),
    *("measure", "value", "mcse", "n_used", "n_failed"),
    *("printed", "printed_se", "printed_text", "tolerance", "agrees", "note"),
}
# A column of one of these names may merely name the rows, and go to no function.
ROW_NAMES = ("scenario", "name", "label")
_SCALARS = (str, int, float, np.generic, type(None))
_SEVERAL = list | tuple | range | KeysView | ValuesView


@dataclass(frozen=True, eq=False)
class Level:
    """A factor's value, and the number, text or list that stands for it in the results."""

    value: Any
    shown: Any


# Where a row leaves a factor out, the functions' own defaults apply.
UNSET = Level(None, "default")


@dataclass(frozen=True)
class Design:
    """`rows` has the combinations to run, or is None for all of them."""

    levels: dict[str, list[Level]]
    rows: list[tuple[Level, ...]] | None = None

    def cells(self) -> Iterator[dict[str, Level]]:
        """Of crossed factors, the last varies fastest."""
        rows = itertools.product(*self.levels.values()) if self.rows is None else self.rows
        return (dict(zip(self.levels, row, strict=True)) for row in rows)

    def as_written(self, given: Any) -> Any:
        """For the run's record: as the user gave it, but with text in place of objects."""
        if self.rows is not None:
            return [
                {name: level.shown for name, level in cell.items() if level is not UNSET}
                for cell in self.cells()
            ]
        return {
            name: given[name]
            if isinstance(given[name], np.ndarray | np.generic | range) or _is_plain(given[name])
            else [level.shown for level in levels]
            for name, levels in self.levels.items()
        }


def read_design(given: Any, limit: int) -> Design:
    if isinstance(given, Mapping):
        return _crossed(given, limit)
    if hasattr(given, "columns"):
        if len(given) > limit:
            raise over_limit("cells", len(given), limit)
        given = _records(given)
    if isinstance(given, Sequence) and given and all(isinstance(row, Mapping) for row in given):
        return _of_rows(given, limit)
    raise StudyError(
        "design must be factors to cross, as in {'n': [20, 50]}, or rows, as in "
        f"[{{'n': 20, 'p': 2}}, {{'n': 50, 'p': 5}}] or a DataFrame; not {given!r:.60}"
    )


def _crossed(given: Mapping[str, Any], limit: int) -> Design:
    values = {_checked(name): _values_of(name, given[name], limit) for name in given}
    levels = {name: list(dict.fromkeys(_levels(name, own))) for name, own in values.items()}
    count = math.prod(map(len, levels.values()))
    if count > limit:
        raise over_limit("cells", count, limit)
    return Design(levels)


def _values_of(name: str, given: Any, limit: int) -> list[Any]:
    if isinstance(given, range) and given[limit:]:
        raise over_limit("cells", (given[-1] - given[0]) // given.step + 1, limit)
    if isinstance(given, _SEVERAL) or getattr(given, "ndim", 0) > 0:
        _check_count(given, limit)
    if isinstance(given, set | frozenset):
        raise StudyError(f"design.{name} is a set, which has no order; give sorted(values)")
    if isinstance(given, Iterator):
        raise StudyError(f"design.{name} can be read only once; give list(values)")
    if hasattr(given, "tolist"):
        given = given.tolist()
    values = [_native(value) for value in given] if isinstance(given, _SEVERAL) else [given]
    if not values:
        raise StudyError(f"design.{name} has no values")
    return values


def _check_count(values: Any, limit: int) -> None:
    """Without reading more of them than it takes to know."""
    if len(values) > limit:
        distinct = {}
        for value in values:
            distinct[identity(value)] = value
            if len(distinct) > limit:
                raise over_limit("cells", len(values), limit)


def _native(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _records(frame: Any) -> list[dict[str, Any]]:
    """A data frame's rows, without their empty entries."""
    if hasattr(frame, "to_dicts"):  # polars
        return [{k: v for k, v in row.items() if v is not None} for row in frame.to_dicts()]
    if not frame.columns.is_unique:
        raise StudyError("design has two columns of the same name")
    if all(frame.index.names):
        frame = frame.reset_index()
    # pandas turns whole numbers into floats where a column has gaps.
    floats = frame.select_dtypes("float")
    is_whole = (
        floats.isna().any() & (floats.fillna(0) % 1 == 0).all() & (floats.abs().max() < 2**53)
    )
    frame = frame.astype(dict.fromkeys(floats.columns[is_whole], "Int64"))
    return [
        {name: value for name, value in row.items() if present[name]}
        for row, present in zip(
            frame.to_dict("records"), frame.notna().to_dict("records"), strict=True
        )
    ]


def _of_rows(rows: Sequence[Mapping[str, Any]], limit: int) -> Design:
    if len(rows) > limit:
        raise over_limit("cells", len(rows), limit)
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        values = [row[name] for row in rows if name in row]
        values = [value.item() if isinstance(value, np.generic) else value for value in values]
        found = iter(_levels(_checked(name), values))
        columns[name] = [next(found) if name in row else UNSET for row in rows]
    distinct = list(dict.fromkeys(zip(*columns.values(), strict=True)))
    levels = {name: list(dict.fromkeys(column)) for name, column in columns.items()}
    return Design(levels, distinct if columns else [()])


def _checked(name: Any) -> str:
    if not isinstance(name, str):
        raise StudyError(f"design: a factor's name must be text, not {name!r}")
    if name in _RESERVED:
        raise StudyError(
            f"design.{name}: that name is a column of the results; choose another. To vary a "
            f"setting of that name: levels: {{size: {{2: {{contamination: {{{name}: 2}}}}}}}}"
        )
    return name


def identity(value: Any) -> object:
    """Equal only for values that no function can tell apart: 1, 1.0 and True all differ."""
    if isinstance(value, _SCALARS):
        return type(value), repr(value)
    if isinstance(value, list | tuple):
        return type(value), *map(identity, value)
    if isinstance(value, dict):
        return type(value), *((key, identity(item)) for key, item in value.items())
    if type(value) is np.ndarray and not value.dtype.hasobject and value.size <= 1000:
        return value.dtype, value.shape, value.tobytes()
    if is_frozen_distribution(value) and type(value.dist).__name__ == f"{value.dist.name}_gen":
        return type(value.dist), identity(value.args), identity(value.kwds)
    return id(value)


def _levels(name: str, values: list[Any]) -> list[Level]:
    """One for each value, the same object where a value is repeated."""
    for value in values:
        if isinstance(value, float) and math.isnan(value):
            raise StudyError(f"design.{name}: NaN is not a usable value")
    # A size is always passed as a whole number, so 100 and 100.0 are one level.
    keys = [v if name == "n" and type(v) in (int, float) else identity(v) for v in values]
    distinct = dict(zip(keys, values, strict=True))
    shown = _shown(list(distinct.values()))
    levels = dict(zip(distinct, map(Level, distinct.values(), shown), strict=True))
    return [levels[key] for key in keys]


def _shown(values: list[Any]) -> list[Any]:
    """As simply as keeps them apart."""
    plain = [_plain(value) for value in values]
    for shown in (_zero_restored([_tidy(value) for value in plain]), plain):
        numbers = [value for value in shown if isinstance(value, int | float)]
        if len(set(map(label, shown))) == len(shown) and len(set(numbers)) == len(numbers):
            return shown
    texts = [str(value) for value in plain]
    if len(set(texts)) < len(texts):
        texts = [repr(value) if _is_plain(value) else legible(value) for value in values]
    counts, seen, numbered = Counter(texts), Counter[str](), []
    for text in texts:
        seen[text] += 1
        numbered.append(f"{text} #{seen[text]}" if counts[text] > 1 else text)
    return numbered


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(isinstance(v, np.ndarray | np.generic | range) or _is_plain(v) for v in value)
    return isinstance(value, str | int | float | None)


def _plain(value: Any) -> Any:
    if isinstance(value, str):
        return as_recorded(value) if is_word(value) else str(value)
    if type(value) in (list, tuple) and _is_plain(value):
        return type(value)(_plain(item) if isinstance(item, str) else item for item in value)
    return value if _is_plain(value) else legible(value)


def _tidy(value: Any) -> Any:
    """0.1 for the 0.09999999999999999 of `np.linspace`."""
    if type(value) in (list, tuple):
        return type(value)(_tidy(_native(item)) for item in value)
    if not isinstance(value, float):
        return value
    short = float(f"{value:.9g}")
    return short if math.isclose(short, value, rel_tol=1e-12) else value


def _zero_restored(values: list[Any]) -> list[Any]:
    """Steps from below zero may land beside it, as those of `np.arange(-1, 1, 0.1)` do."""
    if len(values) < 3 or not all(type(value) is float for value in values):
        return values
    steps = np.diff(values)
    if not np.isfinite(steps).all() or not np.allclose(steps, steps[0], rtol=1e-9, atol=0):
        return values
    inner = [0.0 if abs(value) < 1e-12 * abs(steps[0]) else value for value in values[1:]]
    return [values[0], *inner]
