"""How often confidence intervals hold the truth, and how long they are."""

import numpy as np

from simstudy.core.options import OpenProportion
from simstudy.measures.estimates import Estimates, rounding
from simstudy.measures.performance.accuracy import deviations
from simstudy.measures.traits import (
    INTERVAL,
    LOW,
    Traits,
)
from simstudy.measures.uncertainty import Measured, median_of


def _contains(fits: Estimates, level: float | None, target: np.ndarray) -> np.ndarray:
    lower, upper = fits.interval(level)
    slack = rounding(target)
    holds = (lower <= target + slack) & (target - slack <= upper)
    return np.where(np.isnan(lower) | np.isnan(target), np.nan, holds)


@Traits(
    goal="level",
    needs=INTERVAL._replace(truth=True),
    unit="share",
    pools=True,
    listed="level",
    withheld_for="coverage",
    plot="zip_plot",
)
def coverage(fits: Estimates, level: OpenProportion | None = None) -> np.ndarray:
    """The share of confidence intervals that contain the truth.

    The error of a share p of n replications is sqrt(p (1 - p) / n), or 1 / (n + 1) if p is 0 or 1.

    Args:
        level: The confidence level, or a list; by default the fit's. See `Estimates.interval`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7], "se": 0.3})
        >>> simstudy.summarise(fits, ["coverage"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0    0.8  0.179
    """
    return _contains(fits, level, fits.truth)


@Traits(
    "bias-eliminated coverage",
    "level",
    INTERVAL,
    "share",
    pools=True,
    listed="level",
    plot="zip_plot",
)
def bias_eliminated_coverage(fits: Estimates, level: OpenProportion | None = None) -> np.ndarray:
    """The share of confidence intervals that contain the mean estimate.

    It shows whether poor `coverage` is due to bias (Morris, White and Crowther, 2019). Its error is
    that of a share, which takes the mean as known.

    Args:
        level: The confidence level, or a list; by default the fit's. See `Estimates.interval`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7], "se": 0.3})
        >>> measures = ["bias_eliminated_coverage"]
        >>> simstudy.summarise(fits, measures, truth=0)[["value", "mcse"]].round(3)
           value   mcse
        0    0.8  0.179
    """
    return _contains(fits, level, fits.estimate - deviations(fits)[0])


@Traits(needs=INTERVAL, listed="level", robust="median_interval_length")
def lower_limit(fits: Estimates, level: OpenProportion | None = None) -> np.ndarray:
    """The mean lower confidence limit.

    Args:
        level: The confidence level, or a list; by default the fit's. See `Estimates.interval`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7], "se": 0.3})
        >>> simstudy.summarise(fits, ["lower_limit"], truth=1)[["value", "mcse"]].round(3)
           value  mcse
        0  0.512  0.17
    """
    return fits.interval(level)[0]


@Traits(needs=INTERVAL, listed="level", robust="median_interval_length")
def upper_limit(fits: Estimates, level: OpenProportion | None = None) -> np.ndarray:
    """The mean upper confidence limit.

    Args:
        level: The confidence level, or a list; by default the fit's. See `Estimates.interval`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7], "se": 0.3})
        >>> simstudy.summarise(fits, ["upper_limit"], truth=1)[["value", "mcse"]].round(3)
           value  mcse
        0  1.688  0.17
    """
    return fits.interval(level)[1]


@Traits(
    "interval length",
    LOW,
    INTERVAL,
    pools=True,
    listed="level",
    withheld_for="coverage",
    robust="median_interval_length",
)
def interval_length(fits: Estimates, level: OpenProportion | None = None) -> np.ndarray:
    """The mean length of the confidence intervals.

    The length is upper - lower, not half of it.

    Args:
        level: The confidence level, or a list; by default the fit's. See `Estimates.interval`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.4], "se": [0.2, 0.3, 0.4]})
        >>> simstudy.summarise(fits, ["interval_length"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0  1.176  0.226
    """
    lower, upper = fits.interval(level)
    return upper - lower


@Traits("median interval length", LOW, INTERVAL, listed="level", withheld_for="coverage")
def median_interval_length(fits: Estimates, level: OpenProportion | None = None) -> Measured:
    """The median length of the confidence intervals.

    Unlike the mean, it is finite when a few intervals are not. Its error is that of a `quantile`.

    Args:
        level: The confidence level, or a list; by default the fit's. See `Estimates.interval`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": 1.0, "se": [0.2, 0.25, 0.3, 0.35, 0.4]})
        >>> measures = ["median_interval_length"]
        >>> simstudy.summarise(fits, measures, truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0  1.176  0.175
    """
    return median_of(interval_length(fits, level))
