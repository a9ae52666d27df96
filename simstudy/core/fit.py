"""What an estimator returns for one sample, and how it ended."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from numbers import Real
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

import numpy as np

from simstudy.core.labels import labels_of, unlabelled
from simstudy.core.vectors import flat_names, flat_values, has_blocks

OK, SEPARATION, NO_CONVERGENCE, SINGULAR, ERROR, TIMEOUT = range(6)
STATUS_NAMES = ("ok", "separation", "no_convergence", "singular", "error", "timeout")


# What an estimator may report for each coefficient besides the estimate.
INFERENCE = ("se", "df", "lower", "upper", "p_value")
# What a test may report besides its p-value. Factors and entries of `extra` may have these names.
OF_A_TEST = ("reject", "statistic")
# Every field of a fit that has one number for each estimand.
FIELDS = ("estimate", *INFERENCE, *OF_A_TEST)
# A fit reports an estimand if it gives one of these for it.
RESULTS = ("estimate", "p_value", "lower", "upper", *OF_A_TEST)


class _Array(Protocol):
    def __array__(self) -> np.ndarray: ...


_Numbers = float | np.number | np.bool_ | Sequence[float] | _Array
_Taken = TypeVar("_Taken")
_Read = TypeVar("_Read")


class _Given(Generic[_Taken, _Read]):
    """Tells a type checker what a field takes, and apart from that, what it is read as.

    A method may give a number, a list or a dict, whereas a loss always finds an array.
    """

    if TYPE_CHECKING:

        def __get__(self, fit: object, owner: object = None) -> _Read: ...
        def __set__(self, fit: object, value: _Taken) -> None: ...


PerEstimand = _Given[_Numbers | Mapping[str, _Numbers] | None, Any]
PerRow = _Given[_Numbers | None, Any]
Text = _Given[str | Sequence[str] | _Array, str]

# Defaults of `_Given` fields, which a type checker would expect to be instances of that class.
_NONE: Any = None
_OK: Any = "ok"
_EMPTY: Any = ""


@dataclass(repr=False)
class Fit:
    """One method's result on one sample.

    An estimate, a p-value, a decision, a statistic, a limit or `extra` alone is enough. Each
    numeric field has one value for each estimand, in the order of the sample's truth. Values in a
    dict or a Series, or with `names`, are matched with the estimands by name instead; estimands
    that are then left out count as not reported, and not as failures. A vector or a matrix of the
    truth is given under its name, as in `Fit({"mu": centre, "Sigma": scatter})`.

    From a `vectorised` method, each field has a leading axis of replications.

    Attributes:
        estimate: The estimates. A NaN fails that estimand alone.
        se: Standard errors. Intervals and tests are normal-based unless more is given.
        df: Degrees of freedom, for t-based intervals and tests. One may serve for all estimands.
        lower: The method's own lower confidence limits, used in place of those from `se`.
        upper: Its upper limits. One limit alone makes a one-sided interval.
        p_value: The p-value of the method's own test.
        status: "ok", or why there is no result: "separation", "no_convergence", "singular",
            "error" or "timeout".
        message: Detail on the status.
        extra: Named numbers or texts to store with the fit, such as a chosen tuning constant or
            the stage at which a trial stopped; or vectors, such as the patients at each dose.
        weights: A weight for each row of the sample. Losses see them; they are not stored.
        influence: The influence of each row, from built-in estimators. It is not stored.
        names: The name of each value, where the values have no labels of their own.
        reject: Whether the method's test rejects, as True or False. Measures of tests use it
            before `p_value`.
        statistic: The test's statistic.
        level: The confidence level of `lower` and `upper`, one number; 0.95 unless stated.
        alpha: The level of the test behind `reject`, one number; 0.05 unless stated.

    Example:
        >>> from simstudy import Fit
        >>> Fit({"effect": 0.42}, se={"effect": 0.2}, df=18)
        Fit: ok
                  estimate          se
        effect        0.42         0.2

        A group-sequential trial has a decision, and no p-value:

        >>> Fit(reject=True, statistic=2.9, extra={"look": "second"}, names=["effect"])
        Fit: ok
                 statistic      reject
        effect         2.9        True
        look = second
    """

    estimate: PerEstimand = _NONE
    se: PerEstimand = _NONE
    df: PerEstimand = _NONE
    lower: PerEstimand = _NONE
    upper: PerEstimand = _NONE
    p_value: PerEstimand = _NONE
    status: Text = _OK
    message: Text = _EMPTY
    extra: dict[str, Any] = field(default_factory=dict)
    weights: PerRow = _NONE
    influence: PerRow = _NONE
    names: Sequence[str] = ()
    reject: PerEstimand = _NONE
    statistic: PerEstimand = _NONE
    level: float | None = None
    alpha: float | None = None

    def __repr__(self) -> str:
        if np.ndim(self.status):
            return f"Fit to each of {len(self.status)} samples"
        if self.status != "ok":
            return f"Fit: {self.status}" + (f" ({self.message})" if self.message else "")
        columns = {
            key: value for key in ("estimate", "se") if (value := getattr(self, key)) is not None
        }
        if self.estimate is None or np.isnan(_listed(self.estimate)[1].astype(float)).all():
            keys = ("lower", "upper", "statistic", "p_value", "reject")
            columns = {key: value for key in keys if (value := getattr(self, key)) is not None}
        lines = ["Fit: ok", *_table(columns, self.names)]
        return "\n".join(lines + [f"{name} = {_shown(v)}" for name, v in self.extra.items()])


def _shown(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, Real) else str(value)


def _listed(given: Any) -> tuple[Sequence[str] | None, np.ndarray]:
    if has_blocks(given):
        return flat_names(given), flat_values(given)
    return labels_of(given), np.atleast_1d(unlabelled(given))


def _table(columns: dict[str, Any], names: Sequence[str]) -> list[str]:
    """Values are listed under their own labels, or else under those of the first column."""
    rows: dict[str, dict[str, Any]] = {}
    for title, given in columns.items():
        own, values = _listed(given)
        labels = own or list(rows) or names or map(str, range(len(values)))
        for label, value in zip(labels, cycle(values)):
            rows.setdefault(label, {})[title] = value
    if not rows:
        return []
    width = max(map(len, rows))
    lines = [" " * width + "".join(f"{title:>12}" for title in columns)]
    for label, row in rows.items():
        cells = (f"{_shown(row.get(title, '')):>12}" for title in columns)
        lines.append(f"{label:<{width}}" + "".join(cells))
    return lines
