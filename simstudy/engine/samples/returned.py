"""Reading the sample that a user's function returns: its estimands, and its leading axis."""

from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.labels import DefaultNames, Names, labels_of, match, named_columns, unlabelled
from simstudy.core.sample import PLAIN_NUMBERS, Sample, Stack, default_names, is_numbers, rebuilt
from simstudy.core.vectors import flat_names, flat_values, has_blocks

_ONE = DefaultNames(("theta",))


def completed(sample: Any, names: Sequence[str] | None) -> Sample:
    """The sample with its names filled in, and its truth in their order.

    Args:
        names: Those of the earlier samples of its batch, which its own must equal. None for the
            first sample.
    """
    if not isinstance(sample, Sample):
        raise StudyError(
            f"it must return a simstudy.Sample, not {type(sample).__name__}: write "
            "Sample(y=data, truth=value)"
        )
    own, truth = sample.names, sample.truth
    if names is _ONE and type(own) is tuple and not own and type(truth) in (float, int):
        # One unnamed number is the usual truth, and needs none of the slower checks below.
        return Sample(sample.y, sample.x, truth, _ONE, sample.extra, contaminated=sample.marked)
    own = _given_names(own)
    if truth is None:
        columns = np.shape(sample.x)[1] if np.ndim(sample.x) == 2 else 1
        truth = np.full(len(own) or columns, np.nan)
    count = 1 if type(truth) is float else _count(truth)
    if has_blocks(truth):
        if own and not isinstance(own, DefaultNames) and own != flat_names(truth):
            raise StudyError(
                "a truth with vectors or matrices names its estimands: leave names out"
            )
        own = flat_names(truth)
    elif labels := labels_of(truth):
        if not own or isinstance(own, DefaultNames):
            own = _order_of(labels, sample.x, names)
        if own != labels:
            truth, count = _reordered(truth, labels, own), len(own)
    elif not own:
        own = _default_names(sample.x, count) if names is None else _given_names(names)
    if len(set(own)) != count or len(own) != count or (names is not None and own != tuple(names)):
        raise StudyError("every sample of a cell needs the same distinct names, one for each truth")
    return Sample(sample.y, sample.x, truth, own, sample.extra, contaminated=sample.marked)


def _given_names(names: Sequence[str]) -> Names:
    return names if isinstance(names, DefaultNames) else tuple(map(str, names))


def _count(truth: Any) -> int:
    """How many estimands the truth has values for."""
    if type(truth) is int:
        return 1
    if isinstance(truth, Mapping) and PLAIN_NUMBERS.issuperset(map(type, truth.values())):
        return len(truth)
    try:
        return np.asarray(flat_values(truth) if isinstance(truth, Mapping) else truth, float).size
    except (TypeError, ValueError):
        raise StudyError(
            f"truth must be a number, an array of numbers or a dict of these, not {truth!r:.60}"
        ) from None


def _default_names(x: Any, count: int) -> Names:
    regression = np.ndim(x) == 2 and np.shape(x)[1] == count
    if regression and hasattr(x, "columns"):
        return tuple(map(str, x.columns))
    if regression or count > 1:
        return default_names(count, regression and (np.asarray(x)[:, 0] == 1).all())
    return _ONE


def _order_of(labels: Names, x: Any, names: Sequence[str] | None) -> Names:
    """The estimands' names, given the truth's `labels`.

    If the earlier samples' `names`, or else the columns of x, are the same ones, their order holds.
    """
    if labels == names:
        return labels
    order = tuple(map(str, getattr(x, "columns", ()))) if names is None else tuple(names)
    same = len(order) == len(labels) == len(named_columns(labels, order))
    return order if same else labels


def _reordered(truth: Any, labels: Names, names: Names) -> Any:
    """The truth, still a dict or a Series, in the order of `names`. NaN where it lacks one."""
    try:
        positions, columns, _ = match(labels, names)
    except ValueError as error:
        raise StudyError(f"truth: {error}") from None
    if positions == columns and len(labels) == len(columns) == len(names):
        return truth
    values = np.full(len(names), np.nan)
    values[columns] = np.asarray(unlabelled(truth), float).ravel()[positions]
    if isinstance(truth, Mapping) or truth.ndim > 1:
        return dict(zip(names, values.tolist(), strict=True))
    return type(truth)(values, index=names)


# Shapes alone are ambiguous: 100 numbers may be one for each replication, or the rows of a fixed
# design. The same function's result for a single replication settles it.


def as_stack(sample: Any, count: int, single: Stack | None) -> Stack:
    """What a function returned for `count` replications, with a leading axis on every array.

    `single` is its result for the first replication alone, and is needed if `count` is above 1.
    """
    if not isinstance(sample, Sample):
        completed(sample, None)  # raises, with the advice for a result that is no Sample
    like = single.sample if single and count > 1 else Sample(extra=None)  # type: ignore[arg-type]
    own = Sample(
        _with_axis(sample.y, like.y, count, "y"),
        _with_axis(sample.x, like.x, count, "x"),
        _truth(sample.truth, like, count),
        sample.names,
        _with_axis(sample.extra, like.extra, count, "extra"),
        contaminated=_with_axis(sample.marked, like.marked, count, "contaminated"),
    )
    first = completed(Stack(own, count)[0], like.names or None)
    own.names = first.names
    if own.truth is None:
        own.truth = np.tile(first.truth, (count, 1))
    elif isinstance(own.truth, dict) and not has_blocks(first.truth):
        own.truth = _in_order(own.truth, tuple(first.names), count)
    return Stack(own, count)


def _truth(truth: Any, like: Sample, count: int) -> Any:
    """The truth as an array or a dict of arrays, with a leading axis even if it is constant."""
    if truth is None:
        return None
    if isinstance(truth, list | tuple) and not is_numbers(truth):
        truth = np.stack(np.broadcast_arrays(*truth), axis=-1) if np.ndim(truth[0]) < 2 else truth
    if hasattr(truth, "columns"):
        truth = {name: truth[name] for name in truth.columns}
    if not (labels := labels_of(truth)):
        return _with_axis(np.asarray(truth, float), like.truth, count, "truth")
    values = [np.asarray(value, float) for value in unlabelled(truth)]
    models = dict.fromkeys(labels)
    if has_blocks(like.truth, 1):
        models |= like.truth
    elif like.names:
        positions, columns, _ = match(labels, tuple(like.names))
        known = unlabelled(like.truth)
        models |= {labels[at]: known[j] for at, j in zip(positions, columns, strict=True)}
    return {
        label: _with_axis(value, models[label], count, f"truth[{label!r}]")
        for label, value in zip(labels, values, strict=True)
        if count == 1 or models[label] is not None
    }


def _in_order(truth: dict[str, Any], names: tuple[str, ...], count: int) -> dict[str, Any]:
    positions, columns, _ = match(tuple(truth), names)
    found = dict(zip(columns, (unlabelled(truth)[at] for at in positions), strict=True))
    return {name: found.get(j, np.full(count, np.nan)) for j, name in enumerate(names)}


def _with_axis(value: Any, like: Any, count: int, where: str) -> Any:
    """The value with a leading axis on each of its arrays.

    `like` is the same value in the result for a single replication. What has no axis must equal
    it, and is then taken to be the same for all. `where` names the value in an error.
    """
    if hasattr(value, "columns"):
        value = np.asarray(value) if where == "x" else {key: value[key] for key in value.columns}
    if isinstance(value, Mapping):
        like = like if isinstance(like, Mapping) else {}
        return {k: _with_axis(v, like.get(k), count, f"{where}[{k!r}]") for k, v in value.items()}
    if isinstance(value, list | tuple) and not is_numbers(value):
        if count == 1:
            like = [None] * len(value)
        elif not isinstance(like, list | tuple) or len(like) != len(value):
            raise StudyError(f"{where} must hold arrays with a leading axis, not be a list of them")
        items = [_with_axis(v, like[i], count, f"{where}[{i}]") for i, v in enumerate(value)]
        return rebuilt(value, items)
    if isinstance(value, Number | np.generic):
        if count > 1 and not _same(value, like):
            raise _shared_by_mistake(where, "one number", count)
        return value
    if not (isinstance(value, list | tuple) or hasattr(value, "__array__")):
        return value
    array = np.asarray(value)
    if count == 1:
        return array if array.shape[:1] == (1,) else array[None]
    if array.shape[:1] == (count,) and array.ndim == max(np.ndim(like), 1):
        return array
    if not _same(array, like):
        what = f"an array of shape {array.shape}" if array.ndim else "one number"
        raise _shared_by_mistake(where, what, count)
    return np.broadcast_to(like, (count, *np.shape(like)[1:]))


def _same(value: Any, like: Any) -> bool:
    first, second = np.ravel(value), np.ravel(like)
    if first.shape != second.shape:
        return False
    return bool(((first == second) | ((first != first) & (second != second))).all())


def _shared_by_mistake(where: str, what: str, count: int) -> StudyError:
    return StudyError(
        f"{where} is {what} for {count} replications. What varies needs a leading axis with one "
        "entry for each, as from rng.normal(size=(count, n)); what is fixed can come from a setup"
    )
