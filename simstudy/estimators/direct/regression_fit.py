"""The result of a direct call: a fit with its tests, intervals and predictions."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.fit import Fit
from simstudy.core.sample import Family
from simstudy.estimators.direct.inputs import Rows
from simstudy.models.response import probability

if TYPE_CHECKING:
    import pandas as pd

# What the exponentials of an estimate and of its limits are called, by link.
_RATIOS = {
    "logit": ("odds_ratio", "or_lower", "or_upper"),
    "log": ("rate_ratio", "rr_lower", "rr_upper"),
}


@dataclass(repr=False)
class FitSummary:
    """Prints as a table. `table` holds its numbers, with one row for each coefficient."""

    title: str
    table: "pd.DataFrame"
    notes: list[str]

    def __repr__(self) -> str:
        shown = self.table.dropna(axis=1, how="all")
        formats: dict[str, Callable[[float], str]] = dict.fromkeys("zt", "{:.2f}".format)
        formats["p"] = lambda p: "<0.0001" if p < 1e-4 else f"{p:.4f}"
        body = shown.to_string(formatters=formats, float_format="{:#.4g}".format)
        parts = [self.title, "" if shown.empty else body, _paragraphs(self.notes)]
        return "\n\n".join(filter(None, parts))


def _paragraphs(texts: list[str]) -> str:
    return "\n".join(textwrap.fill(text, 100) for text in texts if text)


@dataclass(repr=False, kw_only=True)
class RegressionFit(Fit):
    """A built-in estimator's fit to one data set: a `Fit` with tests, intervals and predictions.

    Attributes:
        method: The estimator's name.
        family: "logistic", "linear" or "poisson".
        link: "logit", "probit", "identity" or "log".
        n: The number of responses that were fitted.
        events: Their sum, if they are 0/1 or counts.
        covariance: Of the estimates, in the order of `names`. None if the method gives none.
        level: The confidence level of `lower` and `upper`, where the method gives its own.

    Example:
        >>> from simstudy.estimators import ml
        >>> data = {"dose": [1, 2, 3, 4, 5, 6], "dead": [0, 0, 1, 0, 1, 1]}
        >>> fit = ml("dead ~ dose", data=data)
        >>> fit.conf_int().round(2)
                   lower  upper
        intercept -10.89   2.39
        dose       -0.57   3.00
        >>> fit.predict({"dose": [3.5]}).round(2).tolist()
        [0.5]
    """

    method: str
    family: Family
    link: str
    n: int
    events: int | None
    rows: Rows
    covariance: np.ndarray | None = None

    def __repr__(self) -> str:
        remark = _paragraphs([self.message]) if self.status == "ok" else ""
        return "\n".join(filter(None, [super().__repr__(), remark]))

    def conf_int(self, alpha: float | None = None) -> "pd.DataFrame":
        """Confidence limits: the method's own, or else from its standard errors and its `df`.

        Args:
            alpha: One minus the level, which is 95% by default.

        Returns:
            The columns lower and upper, with a row for each coefficient.
        """
        import pandas as pd
        from scipy.special import ndtri, stdtrit

        self._need_estimate()
        upto = (1 + self._level(alpha)) / 2
        if self.lower is not None:
            lower, upper = self.lower, self.upper
        elif self._has_errors:
            half = (ndtri(upto) if self.df is None else stdtrit(self.df, upto)) * self.se
            lower, upper = self.estimate - half, self.estimate + half
        else:
            raise StudyError(f"{self.method} gives no standard errors here, and so no intervals")
        return pd.DataFrame({"lower": lower, "upper": upper}, list(self.names) or None)

    def summary(self, alpha: float | None = None) -> FitSummary:
        """Estimates with z or t, p, confidence limits, and any odds ratios or rate ratios.

        Args:
            alpha: One minus the level of the limits, which is 95% by default.

        Returns:
            Something to print, whose `table` is a data frame with a row for each coefficient.
        """
        import pandas as pd

        table = pd.DataFrame({"estimate": self.estimate}, list(self.names) or None)
        events = "" if self.events is None else f"{self.events:,} events in "
        title = f"{self.method}, {self.link} link: {events}{self.n:,} responses"
        if self.status != "ok":
            return FitSummary(title, table, [f"No estimate: {self.status}.", self.message])
        inference = f"{self.method} gives no standard errors here."
        if self._has_errors:
            table = table.assign(se=self.se, **self._tests())
            table[["lower", "upper"]] = self.conf_int(alpha).to_numpy()
            inference = f"Limits are {100 * self._level(alpha):g}% {self._kind_of_limits()}."
        ratios = zip(("estimate", "lower", "upper"), _RATIOS.get(self.link, ()), strict=False)
        with np.errstate(over="ignore"):
            table = table.assign(**{name: np.exp(table[k]) for k, name in ratios if k in table})
        extras = ", ".join(f"{name} = {value:.5g}" for name, value in self.extra.items())
        return FitSummary(title, table, [inference, extras, self.message])

    def _tests(self) -> dict[str, np.ndarray]:
        from scipy.special import ndtr, stdtr

        with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit has errors of 0
            ratio = self.estimate / self.se
        if self.df is not None:
            return {"t": ratio, "p": 2 * stdtr(self.df, -np.abs(ratio))}
        return {"z": ratio, "p": 2 * ndtr(-np.abs(ratio)) if self.p_value is None else self.p_value}

    def _kind_of_limits(self) -> str:
        if self.lower is not None:
            return "profile limits"
        if self.df is None:
            return "Wald limits"
        return f"t limits, on {self.df[0]:g} degrees of freedom"

    def predict(self, data: Any = None, *, linear: bool = False) -> Any:
        """The expected response, which for 0/1 responses is a probability.

        New rows are coded with the fitted data's levels, centres and knots. One that lacks a value
        gets NaN.

        Args:
            data: New rows, in the form of the fitted ones. Default: those that were fitted.
            linear: Whether to give the linear predictor instead.

        Returns:
            A value for each row. A data frame gives a Series with its index.
        """
        self._need_estimate()
        if self.family == "logistic" and self.link == "identity":
            raise StudyError(f"{self.method} estimates one proportion, which is its prediction")
        x, index = (self.rows.x, self.rows.index) if data is None else self._new_rows(data)
        values = np.asarray(x, float) @ self.estimate
        if not linear and self.family == "poisson":
            values = np.exp(values)
        elif not linear and self.family == "logistic":
            values = probability(values, "probit" if self.link == "probit" else "logit")
        if index is None:
            return values
        import pandas as pd

        return pd.Series(values, index)

    def _new_rows(self, data: Any) -> tuple[Any, Any]:
        """Their design and their index, if they have one."""
        if not isinstance(data, np.ndarray) or data.dtype.names:
            from simstudy.readers.tables import as_frame

            data = as_frame(data)
        if hasattr(data, "iloc") and data.ndim == 1:  # one row, labelled by columns, or one column
            is_row = any(label in self.rows.labels for label in data.index if type(label) is str)
            data = data.to_frame().T.infer_objects() if is_row else data.to_frame()
        return self.rows.new_rows(data), data.index if hasattr(data, "iloc") else None

    @property
    def _has_errors(self) -> bool:
        return self.se is not None and not np.isnan(self.se).all()

    def _need_estimate(self) -> None:
        if self.status != "ok":
            raise StudyError(f"{self.method} has no estimate ({self.status}). {self.message}")

    def _level(self, alpha: float | None) -> float:
        if alpha is None:
            return self.level or 0.95
        if not 0 < alpha <= 0.5:
            raise StudyError(
                f"alpha={alpha} must be above 0 and at most 0.5: 0.05 gives 95% limits"
            )
        if self.level is not None and not np.isclose(self.level, 1 - alpha):
            raise StudyError(
                f"this fit has its own limits, at level={self.level:g}. For others, fit it again "
                f"with level={1 - alpha:g}"
            )
        return 1 - alpha
