"""The names and true values of the estimands in a sample that a user's function returned."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.labels import DefaultNames, Names, labels_of, match, named_columns, unlabelled
from simstudy.core.sample import PLAIN_NUMBERS, Sample, default_names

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
        return Sample(sample.y, sample.x, truth, _ONE, sample.extra)
    own = _given_names(own)
    if truth is None:
        columns = np.shape(sample.x)[1] if np.ndim(sample.x) == 2 else 1
        truth = np.full(len(own) or columns, np.nan)
    count = 1 if type(truth) is float else _count(truth)
    if labels := labels_of(truth):
        if not own or isinstance(own, DefaultNames):
            own = _order_of(labels, sample.x, names)
        if own != labels:
            truth, count = _reordered(truth, labels, own), len(own)
    elif not own:
        own = _default_names(sample.x, count) if names is None else _given_names(names)
    if len(set(own)) != count or len(own) != count or (names is not None and own != tuple(names)):
        raise StudyError("every sample of a cell needs the same distinct names, one for each truth")
    return Sample(sample.y, sample.x, truth, own, sample.extra)


def _given_names(names: Sequence[str]) -> Names:
    return names if isinstance(names, DefaultNames) else tuple(map(str, names))


def _count(truth: Any) -> int:
    """How many estimands the truth has values for."""
    if type(truth) is int:
        return 1
    if isinstance(truth, Mapping):
        if PLAIN_NUMBERS.issuperset(map(type, truth.values())):
            return len(truth)
        for name, value in truth.items():
            if type(value) is not float and np.ndim(value):
                raise StudyError(
                    f"truth[{name!r}] must be one number. Give each value a name of its own, as in "
                    f"{{f'{name}{{j}}': value for j, value in enumerate(values)}}"
                )
    try:
        return np.asarray(unlabelled(truth), float).size
    except (TypeError, ValueError):
        raise StudyError(
            f"truth must be a number, a list of numbers or a dict of them, not {truth!r:.60}"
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
