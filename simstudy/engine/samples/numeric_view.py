"""Letting a built-in contamination, which works on arrays, alter a user's data in their own form.

The data are in `y`, or else in `x`. They may be a vector, a matrix of rows, several groups in a
tuple, or a table whose column y holds the responses. Covariates may be a vector, matrix or table.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.sample import Sample, Samples, Stack, default_names, rebuilt
from simstudy.core.steps import Step
from simstudy.core.streams import Streams

_FORMS = (
    "a built-in contamination needs numeric responses in Sample(y=...): a vector, a matrix with a "
    "row for each, a tuple of groups, or a table in which they are the column y"
)
_POOLED = "{} took the arrays in y for groups of responses, and chose its rows among all of them."
_FEWEST_ROWS = 5


class Unequal(StudyError):
    """The samples differ in size, and so must be contaminated one at a time."""


def _is_table(value: Any) -> bool:
    return isinstance(value, Mapping) or hasattr(value, "columns")


def _is_groups(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(
        hasattr(item, "shape") and np.ndim(item) for item in value
    )


def _like(original: Any, values: np.ndarray) -> Any:
    if hasattr(original, "iloc"):
        return type(original)(values, index=original.index, name=original.name)
    return values


def _with_columns(table: Any, columns: Mapping[Any, np.ndarray]) -> Any:
    if hasattr(table, "with_columns"):  # polars
        return table.with_columns(**columns)
    table = dict(table) if isinstance(table, Mapping) else table.copy()
    for name, values in columns.items():
        table[name] = _like(table[name], values)
    return table


class _Reading:
    """A sample's responses and covariates as arrays of floats, and the way to put them back.

    Attributes:
        axis: That of the rows: 1 in a vectorised sample, whose first is of replications, else 0.
        y: The responses.
        columns: The numeric covariates, by their names in a table or else by position.
    """

    def __init__(self, sample: Sample, axis: int) -> None:
        self.sample, self.axis = sample, axis
        self._y_in = "x" if sample.y is None else "y"
        self._x_in = self._y_in if sample.x is None else "x"
        data = getattr(sample, self._y_in)
        try:
            self.given = data["y"] if _is_table(data) else data
            groups = self.given if _is_groups(self.given) else [self.given]
            self.y = np.concatenate([np.asarray(group, float) for group in groups], axis)
        except (KeyError, TypeError, ValueError):
            raise StudyError(_FORMS) from None
        self.columns = {
            name: array.astype(float)
            for name, column in self._candidates().items()
            if (array := np.asarray(column)).dtype.kind in "biuf"
            and array.shape == self.y.shape[: axis + 1]
        }

    def _candidates(self) -> dict[Any, Any]:
        x, holds_y = getattr(self.sample, self._x_in), self._x_in == self._y_in
        if _is_table(x):
            names = getattr(x, "columns", x)
            return {name: x[name] for name in names if not (holds_y and name == "y")}
        if holds_y or not (hasattr(x, "shape") or isinstance(x, list)):
            return {}
        x = np.asarray(x)
        return dict(enumerate(np.moveaxis(x, -1, 0) if x.ndim == self.axis + 2 else [x]))

    def names(self) -> Sequence[str]:
        """Of the columns."""
        x, count = getattr(self.sample, self._x_in), len(self.columns)
        if _is_table(x):
            return tuple(map(str, self.columns))
        if len(self.sample.names) == count and np.ndim(x) == self.axis + 2:
            return self.sample.names
        return default_names(count, count > 0 and (self.columns[0] == 1).all())

    def with_values(self, y: np.ndarray, x: np.ndarray | None, mask: Any) -> Sample:
        """`x`, if it was altered, has its columns along the first axis."""
        data = getattr(self.sample, self._y_in)
        if _is_table(data):
            data = _with_columns(data, {"y": y})
        elif _is_groups(data):
            ends = np.cumsum([np.shape(group)[self.axis] for group in data])
            data = rebuilt(data, list(map(_like, data, np.split(y, ends[:-1], self.axis))))
        else:
            data = _like(data, y)
        sample = replace(self.sample, **{self._y_in: data}, contaminated=mask)
        if x is None:
            return sample
        given = getattr(sample, self._x_in)
        if _is_table(given):
            covariates = _with_columns(given, dict(zip(self.columns, x, strict=True)))
        else:
            covariates = _like(given, np.moveaxis(x, 0, -1).reshape(np.shape(given)))
        return replace(sample, **{self._x_in: covariates})


def contaminated_as_given(
    scheme: Step,
    samples: Stack | list[Sample],
    truth: np.ndarray,
    streams: Streams,
) -> tuple[Stack | list[Sample], dict[int, str]]:
    """The contaminated samples, and the notes on them. Nothing else about them changes."""
    if isinstance(samples, Stack):
        readings = [_Reading(samples.sample, 1)]
    else:
        readings = [_Reading(sample, 0) for sample in samples]
    first = readings[0]
    if len({(each.y.shape, *each.columns) for each in readings}) > 1:
        raise Unequal
    join = np.concatenate if first.axis else np.stack
    y = join([each.y for each in readings])
    x = np.empty((len(y), len(first.columns), y.shape[1]))
    for j, column in enumerate(first.columns):
        x[:, j] = join([each.columns[column] for each in readings])
    altered = scheme(Samples(x, y, truth, first.names(), streams))
    masks: Any = altered.contaminated
    notes, moved = altered.notes, altered.x is not x
    if _is_groups(first.given):
        notes = dict.fromkeys(range(len(y)), _POOLED.format(scheme.name)) | notes
    elif y.shape[1] < min(max(y.shape[1:]), _FEWEST_ROWS):
        raise StudyError(
            f"{scheme.name} alters rows, and y has {y.shape[1]} long ones. If they are groups, "
            "give tuple(y); if they are variables, give y.T"
        )
    if isinstance(samples, Stack):
        sample = first.with_values(altered.y, altered.x.swapaxes(0, 1) if moved else None, masks)
        return replace(samples, sample=sample), notes
    return [
        each.with_values(altered.y[index], altered.x[index] if moved else None, masks[index])
        for index, each in enumerate(readings)
    ], notes


def _differences(before: Any, after: Any, axes: int) -> np.ndarray | None:
    """Whether each row differs, where `axes` count the rows. None if they cannot be compared."""
    if _is_table(before) and _is_table(after):
        names = [
            n for n in getattr(before, "columns", before) if n in getattr(after, "columns", after)
        ]
        found = [_differences(before[name], after[name], axes) for name in names]
        shapes = [own.shape for own in found if own is not None]
        alike = [own for own in found if own is not None and own.shape == shapes[0]]
        return np.any(alike, axis=0) if alike else None
    if _is_groups(before) and _is_groups(after) and len(before) == len(after):
        groups: Any = [_differences(*pair, axes) for pair in zip(before, after, strict=True)]
        return None if any(own is None for own in groups) else np.concatenate(groups, axes - 1)
    with suppress(TypeError, ValueError):
        old, new = np.asarray(before), np.asarray(after)
        if old.ndim >= axes and old.shape[axes:] == new.shape[axes:] and new.ndim == old.ndim:
            differs = np.ones(new.shape[:axes], bool)  # rows that were added at the end
            shared = old.shape[axes - 1]
            kept = new[(*[slice(None)] * (axes - 1), slice(shared))]
            unequal = (old != kept) & ((old == old) | (kept == kept))
            differs[..., :shared] = unequal.reshape(*old.shape[:axes], -1).any(axis=-1)
            return differs
    return None


def mark_changes(before: Sample, after: Sample, axes: int) -> None:
    """Unless a user's scheme has said which rows it altered, they are those that differ."""
    if after.marked is not None and np.any(after.marked):
        return
    after.marked = _differences({"y": before.y, "x": before.x}, {"y": after.y, "x": after.x}, axes)
