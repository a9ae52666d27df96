"""The result of a direct call: a fit with its tests, intervals and predictions."""

import textwrap
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.fit import Fit
from simstudy.estimators.direct.inputs import Rows
from simstudy.models.response import probability

if TYPE_CHECKING:
    import pandas as pd


@dataclass(repr=False)
class FitSummary:
    """Prints as a table. `table` holds its numbers, with one row for each coefficient."""

    title: str
    table: "pd.DataFrame"
    notes: list[str]

    def __repr__(self) -> str:
        shown = self.table.dropna(axis=1, how="all")
        formats = {"z": "{:.2f}".format, "p": lambda p: f"{p:.4f}" if p >= 1e-4 else "<0.0001"}
        body = shown.to_string(formatters=formats, float_format="{:#.4g}".format)
        parts = [self.title, "" if shown.empty else body, _paragraphs(self.notes)]
        return "\n\n".join(filter(None, parts))


def _paragraphs(texts: list[str]) -> str:
    return "\n".join(textwrap.fill(text, 100) for text in texts if text)


@dataclass(repr=False, kw_only=True)
class RegressionFit(Fit):
    """A built-in estimator's fit to one data set.

    Attributes:
        covariance: Of the estimates, in the order of `names`. None if the method gives none.
        level: The confidence level of `lower` and `upper`, where the method gives its own.
        n, events: The number of responses that were fitted, and of ones among them.
    """

    method: str
    link: str
    n: int
    events: int
    rows: Rows
    covariance: np.ndarray | None = None
    level: float | None = None

    def __repr__(self) -> str:
        remark = _paragraphs([self.message]) if self.status == "ok" else ""
        return "\n".join(filter(None, [super().__repr__(), remark]))

    def conf_int(self, alpha: float | None = None) -> "pd.DataFrame":
        """Limits at the level 1 - alpha, by default 95%: the method's own, or else Wald's."""
        import pandas as pd

        self._need_estimate()
        level = self._level(alpha)
        if self.lower is not None:
            lower, upper = self.lower, self.upper
        elif self._has_errors:
            half = NormalDist().inv_cdf((1 + level) / 2) * self.se
            lower, upper = self.estimate - half, self.estimate + half
        else:
            raise StudyError(f"{self.method} gives no standard errors here, and so no intervals")
        return pd.DataFrame({"lower": lower, "upper": upper}, list(self.names) or None)

    def summary(self, alpha: float | None = None) -> FitSummary:
        """Estimates with z, p, limits at the level 1 - alpha and, for the logit, odds ratios."""
        import pandas as pd
        from scipy.special import ndtr

        table = pd.DataFrame({"estimate": self.estimate}, list(self.names) or None)
        title = f"{self.method}, {self.link} link: {self.events:,} events in {self.n:,} responses"
        if self.status != "ok":
            return FitSummary(title, table, [f"No estimate: {self.status}.", self.message])
        if self._has_errors:
            z = self.estimate / self.se
            p = 2 * ndtr(-np.abs(z)) if self.p_value is None else self.p_value
            table = table.assign(se=self.se, z=z, p=p)
            table[["lower", "upper"]] = self.conf_int(alpha).to_numpy()
            kind = "Wald" if self.lower is None else "profile"
            inference = f"Limits are {100 * self._level(alpha):g}% {kind} limits."
        else:
            inference = f"{self.method} gives no standard errors here."
        if self.link == "logit":
            ratios = {"estimate": "odds_ratio", "lower": "or_lower", "upper": "or_upper"}
            with np.errstate(over="ignore"):
                table = table.assign(**{ratios[k]: np.exp(table[k]) for k in ratios if k in table})
        extras = ", ".join(f"{name} = {value:.5g}" for name, value in self.extra.items())
        return FitSummary(title, table, [inference, extras, self.message])

    def predict(self, data: Any = None, *, linear: bool = False) -> Any:
        """Probabilities for new rows, or for those fitted; with `linear`, the linear predictor.

        New rows are coded with the fitted data's levels, centres and knots. One that lacks a value
        gets NaN. A data frame gives a Series with its index.
        """
        self._need_estimate()
        if self.link == "identity":
            raise StudyError(f"{self.method} estimates one proportion, which is its prediction")
        x, index = (self.rows.x, self.rows.index) if data is None else self._new_rows(data)
        values = np.asarray(x, float) @ self.estimate
        if not linear:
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
