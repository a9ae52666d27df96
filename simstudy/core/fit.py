"""What an estimator returns for one sample."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import cycle
from numbers import Real
from typing import Any

import numpy as np

from simstudy.core.labels import labels_of, unlabelled

# What an estimator may report for each coefficient besides the estimate.
INFERENCE = ("se", "df", "lower", "upper", "p_value")
# What a test may report besides its p-value. Factors and entries of `extra` may have these names.
OF_A_TEST = ("reject", "statistic")
# Every field of a fit that has one number for each estimand.
FIELDS = ("estimate", *INFERENCE, *OF_A_TEST)
# A fit reports an estimand if it gives one of these for it.
RESULTS = ("estimate", "p_value", "lower", "upper", *OF_A_TEST)


@dataclass(repr=False)
class Fit:
    """One estimator's result on one sample. `estimate`, `p_value` or `extra` alone is enough.

    Values are matched with the estimands by name if they come as a dict or a Series, or with
    `names`. Estimands that are then left out count as not reported, and not as failures.

    Attributes:
        estimate: One number for each coefficient of the model.
        se: Standard errors. Intervals and tests are normal-based unless more is given.
        df: Degrees of freedom, for t-based intervals and tests.
        lower, upper: The method's own confidence limits, used in place of those from `se`.
        p_value: The method's own p-value for "the coefficient is zero".
        status: "ok", or why there is no estimate: "separation", "no_convergence", "singular",
            "error" or "timeout".
        message: Detail on the status.
        extra: Named numbers to store with the fit, such as a chosen tuning constant.
        weights, influence: Diagnostics for each row. They are not stored.
        names: The name of each value, where the values have no labels of their own.
        reject: Whether the method's test rejects.
        statistic: The test's statistic.
    """

    estimate: Any = None
    se: Any = None
    df: Any = None
    lower: Any = None
    upper: Any = None
    p_value: Any = None
    status: str = "ok"
    message: str = ""
    extra: dict[str, Any] = field(default_factory=dict)
    weights: Any = None
    influence: Any = None
    names: Sequence[str] = ()
    reject: Any = None
    statistic: Any = None

    def __repr__(self) -> str:
        if not isinstance(self.status, str):
            return f"Fit to each of {len(self.status)} samples"
        if self.status != "ok":
            return f"Fit: {self.status}" + (f" ({self.message})" if self.message else "")
        columns = {
            key: value for key in ("estimate", "se") if (value := getattr(self, key)) is not None
        }
        if self.estimate is None or np.isnan(np.asarray(unlabelled(self.estimate), float)).all():
            keys = ("lower", "upper", "statistic", "p_value", "reject")
            columns = {key: value for key in keys if (value := getattr(self, key)) is not None}
        lines = ["Fit: ok", *_table(columns, self.names)]
        return "\n".join(lines + [f"{name} = {_shown(v)}" for name, v in self.extra.items()])


def _shown(value: Any) -> str:
    return f"{value:.5g}" if isinstance(value, Real) else str(value)


def _table(columns: dict[str, Any], names: Sequence[str]) -> list[str]:
    """Values are listed under their own labels, or else under those of the first column."""
    rows: dict[str, dict[str, Any]] = {}
    for title, given in columns.items():
        values = np.atleast_1d(unlabelled(given))
        labels = labels_of(given) or list(rows) or names or map(str, range(len(values)))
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
