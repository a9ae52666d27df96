"""Whether a batch of samples is something that a built-in estimator can fit."""

from collections.abc import Sequence

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.sample import Samples, default_names


def names_of(samples: Samples) -> Sequence[str]:
    """A name for each column. A user's own sample may have none, or name other estimands."""
    count = samples.x.shape[1]
    if len(samples.names) == count:
        return samples.names
    return default_names(count, intercept=bool((samples.x[:, :1] == 1).all()))


def check_binary(samples: Samples) -> None:
    if not np.isfinite(samples.x).all():
        _, column, row = np.argwhere(~np.isfinite(samples.x))[0]
        name = names_of(samples)[column]
        raise StudyError(
            f"the covariates contain missing or infinite values, as {name} does in row {row + 1}. "
            "Leave such rows out; a formula does so for missing values"
        )
    other = (samples.y != 0) & (samples.y != 1)
    if other.any():
        raise StudyError(
            f"responses must be 0 or 1, but one is {samples.y[other][0]}. In a formula, "
            "I(y == 2) ~ x recodes them, and cbind(successes, failures) ~ x gives grouped counts"
        )
