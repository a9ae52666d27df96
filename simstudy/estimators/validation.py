"""Whether a batch of samples is something that a built-in estimator can fit."""

from collections.abc import Sequence

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.sample import Family, Samples, default_names


def names_of(samples: Samples) -> Sequence[str]:
    """A name for each column. A user's own sample may have none, or name other estimands."""
    count = samples.x.shape[1]
    if len(samples.names) == count:
        return samples.names
    return default_names(count, intercept=bool((samples.x[:, :1] == 1).all()))


def is_finite(samples: Samples) -> bool:
    return bool(np.isfinite(samples.x).all() and np.isfinite(samples.y).all())


def check_finite(samples: Samples, may_be_missing: bool = False) -> None:
    if samples.shared(is_finite):
        return
    values = np.concatenate([samples.x, samples.y[:, None]], axis=1)
    wrong = np.isinf(values) if may_be_missing else ~np.isfinite(values)
    for _, column, row in np.argwhere(wrong):
        where = f"as {[*names_of(samples), 'y'][column]} does in row {row + 1}"
        if may_be_missing:
            raise StudyError(f"the data contain infinite values, {where}")
        raise StudyError(
            f"the data contain missing or infinite values, {where}. Leave such rows out; a "
            "formula does so for missing values"
        )


def check_values(samples: Samples, family: Family) -> None:
    """Whether the estimators of a family can fit the rows in which no value is missing."""
    check_finite(samples, may_be_missing=True)
    y = samples.y
    if family != "linear" and not samples.has_x:
        raise StudyError(
            f"{family} regression needs x as rows by columns, with the intercept column if there "
            "is one, but the sample has no x"
        )
    if family != "logistic" and "binomial_group" in samples.extra:
        raise StudyError(
            f"{family} regression needs one response, and two stand for successes and failures. "
            "In a formula, a sum is written I(a + b) ~ x"
        )
    if family == "poisson" and (y < 0).any():
        raise StudyError(f"counts cannot be negative, but one is {y[y < 0][0]:g}")
    if family == "logistic" and (other := (y != 0) & (y != 1) & (y == y)).any():
        raise StudyError(
            f"responses must be 0 or 1, but one is {y[other][0]}. In a formula, I(y == 2) ~ x "
            "recodes them, and cbind(successes, failures) ~ x gives grouped counts. Other "
            "responses have other estimators: ols, huber, mm and poisson_ml"
        )


def check_binary(samples: Samples) -> None:
    check_finite(samples)
    check_values(samples, "logistic")
