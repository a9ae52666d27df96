"""How near the estimates are to the truth, and the standard errors to their spread."""

import math
from typing import Any

import numpy as np

from simstudy.core.options import Count, Whole
from simstudy.measures.estimates import Estimates
from simstudy.measures.performance.outcomes import numbers
from simstudy.measures.traits import (
    ERRORS,
    LOW,
    SE,
    ZERO,
    Traits,
)
from simstudy.measures.uncertainty import Measured, jackknife, mean_of, median_of


def deviations(fits: Estimates) -> tuple[np.ndarray, np.ndarray]:
    """Centred errors and their squares. Errors, not estimates, in case the truth is random."""
    truth = fits.truth
    values = fits.estimate if np.count_nonzero(np.isnan(truth)) else fits.estimate - truth
    centred = values - np.add.reduce(values) / max(len(values), 1)
    return centred, centred * centred


def variance_from(count: Any, first: Any, second: Any) -> Any:
    """From the first two moments, which are numbers or arrays."""
    return np.maximum(second - first**2, 0) * count / (count - 1)


@Traits(pools=True, robust="median")
def estimate(fits: Estimates) -> np.ndarray:
    """The mean estimate.

    Its Monte Carlo error, like that of every mean here, is sd / sqrt(n) over n replications.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7]})
        >>> simstudy.summarise(fits, ["estimate"], truth=1)[["value", "mcse"]].round(3)
           value  mcse
        0    1.1  0.17
    """
    return fits.estimate


@Traits(goal=ZERO, needs=ERRORS, pools=True, robust="median_bias")
def bias(fits: Estimates) -> np.ndarray:
    """The mean of estimate - truth.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7]})
        >>> simstudy.summarise(fits, ["bias"], truth=1)[["value", "mcse"]].round(3)
           value  mcse
        0    0.1  0.17
    """
    return fits.error


@Traits(
    "relative bias", ZERO, ERRORS, "ratio", pools=True, robust="median_bias", may_be_undefined=True
)
def relative_bias(fits: Estimates) -> np.ndarray:
    """The mean of (estimate - truth) / truth; undefined for a truth of zero.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7]})
        >>> simstudy.summarise(fits, ["relative_bias"], truth=2)[["value", "mcse"]].round(3)
           value   mcse
        0  -0.45  0.085
    """
    return fits.error / np.where(fits.truth == 0, np.nan, fits.truth)


@Traits("standardised bias", ZERO, ERRORS, "ratio", robust="median_bias")
def standardised_bias(fits: Estimates) -> Measured:
    """The bias over the standard deviation of the estimates.

    That is mean(e) / sd(e) for e = estimate - truth. Its error is the jackknife's.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7]})
        >>> simstudy.summarise(fits, ["standardised_bias"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0  0.263  0.532
    """
    return jackknife(
        lambda count, error, *moments: error / np.sqrt(variance_from(count, *moments)),
        fits.error,
        *deviations(fits),
    )


@Traits("median bias", ZERO, ERRORS)
def median_bias(fits: Estimates) -> Measured:
    """The median of estimate - truth.

    Its error is that of a `quantile`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7]})
        >>> simstudy.summarise(fits, ["median_bias"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0    0.0  0.213
    """
    return median_of(fits.error)


@Traits(goal=LOW, robust="median_absolute_error")
def variance(fits: Estimates) -> Measured:
    """The variance of the estimates.

    The divisor is n - 1. It is taken of estimate - truth, so that a truth drawn afresh in each
    replication adds nothing. Its error is the jackknife's, which does not assume normality.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7]})
        >>> simstudy.summarise(fits, ["variance"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0  0.145  0.112
    """
    return jackknife(variance_from, *deviations(fits))


@Traits("empirical SE", LOW, robust="median_absolute_error")
def empirical_se(fits: Estimates, of: str | None = None) -> Measured:
    """The standard deviation of the estimates, or of a stored loss or an entry of `Fit.extra`.

    That is the square root of `variance`. Its error is the jackknife's.

    Args:
        of: As for `mean`. By default, the estimate.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7]})
        >>> simstudy.summarise(fits, ["empirical_se"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0  0.381  0.173
    """
    if of is None:
        terms = deviations(fits)
    else:
        centred = (values := numbers(fits, of)) - mean_of(values).value
        terms = centred, centred * centred
    return jackknife(lambda *moments: np.sqrt(variance_from(*moments)), *terms)


@Traits("SE of bias")
def bias_se(fits: Estimates, reps: Count) -> Measured:
    """The Monte Carlo error that the bias has in a study that draws `reps` samples.

    That is `empirical_se` / sqrt(reps * share of usable fits), for comparison with a paper.

    Args:
        reps: The size of the other study.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7]})
        >>> measures = {"bias_se": {"reps": 100}}
        >>> simstudy.summarise(fits, measures, truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0  0.038  0.017
    """
    deviation = empirical_se(fits)
    return deviation.times(1 / math.sqrt(reps * max(deviation.n_used, 1) / fits.n_drawn))


@Traits("MSE", LOW, ERRORS, pools=True, robust="median_absolute_error")
def mse(fits: Estimates) -> np.ndarray:
    """The mean squared error.

    That is the mean of (estimate - truth)^2.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7]})
        >>> simstudy.summarise(fits, ["mse"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0  0.126  0.092
    """
    return fits.error**2


@Traits("RMSE", LOW, ERRORS, robust="median_absolute_error")
def rmse(fits: Estimates) -> Measured:
    """The root mean squared error.

    That is the square root of `mse`. Its error is the jackknife's.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7]})
        >>> simstudy.summarise(fits, ["rmse"], truth=1)[["value", "mcse"]].round(3)
           value  mcse
        0  0.355  0.16
    """
    return jackknife(lambda count, square: np.sqrt(np.maximum(square, 0)), fits.error**2)


@Traits("MAE", LOW, ERRORS, pools=True, robust="median_absolute_error")
def mae(fits: Estimates) -> np.ndarray:
    """The mean absolute error.

    That is the mean of abs(estimate - truth).

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7]})
        >>> simstudy.summarise(fits, ["mae"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0   0.26  0.121
    """
    return np.abs(fits.error)


@Traits("median absolute error", LOW, ERRORS)
def median_absolute_error(fits: Estimates) -> Measured:
    """The median of abs(estimate - truth).

    It takes the place of `rmse` where tails are heavy. Its error is that of a `quantile`.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7]})
        >>> simstudy.summarise(fits, ["median_absolute_error"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0    0.2  0.149
    """
    return median_of(np.abs(fits.error))


@Traits("model SE", needs=SE, robust="median_interval_length", plot="standard_errors")
def model_se(fits: Estimates) -> Measured:
    """The root mean square of the reported standard errors.

    That is sqrt(mean(se^2)), as in Morris, White and Crowther (2019). Its error is the jackknife's.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.4], "se": [0.2, 0.3, 0.4]})
        >>> simstudy.summarise(fits, ["model_se"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0  0.311  0.057
    """
    return jackknife(lambda count, square: np.sqrt(np.maximum(square, 0)), fits.se**2)


@Traits(
    "error in model SE", ZERO, SE, "ratio", robust="median_interval_length", plot="standard_errors"
)
def model_se_error(fits: Estimates) -> Measured:
    """The model SE over the empirical SE, less 1, on the fits that report a standard error.

    It is negative where the standard errors are too small. Its error is the jackknife's.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7], "se": 0.3})
        >>> simstudy.summarise(fits, ["model_se_error"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0 -0.212  0.577
    """
    return jackknife(
        lambda count, square, *moments: np.sqrt(square / variance_from(count, *moments)) - 1,
        fits.se**2,
        *deviations(fits),
    )


@Traits(needs=SE)
def z(fits: Estimates) -> np.ndarray:
    """The estimate over its standard error.

    The value is the mean of that ratio over the replications.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7], "se": 0.3})
        >>> simstudy.summarise(fits, ["z"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0  3.667  0.568
    """
    return fits.estimate / fits.se


@Traits("odds ratio", robust="median")
def odds_ratio(fits: Estimates, decimals: Whole | None = None) -> Measured:
    """The exponential of the mean estimate, which is first rounded if `decimals` is given.

    Its error is by the delta method.

    Args:
        decimals: To match a paper that took the exponential of its printed estimate.

    Example:
        >>> import pandas as pd, simstudy
        >>> fits = pd.DataFrame({"estimate": [0.7, 0.9, 1.0, 1.2, 1.7]})
        >>> simstudy.summarise(fits, ["odds_ratio"], truth=1)[["value", "mcse"]].round(3)
           value   mcse
        0  3.004  0.512
    """
    logit = mean_of(fits.estimate)
    ratio = np.exp(logit.value if decimals is None else np.round(logit.value, decimals))
    return logit.times(ratio)._replace(value=ratio)
