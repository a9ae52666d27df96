"""Closed forms for a model with one covariate of size 1 (Hobza, Pardo and Vajda, Section 3)."""

import math
from typing import Literal

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.fit import SEPARATION
from simstudy.core.fits import Fits
from simstudy.core.options import Count
from simstudy.core.sample import Samples
from simstudy.estimators.base import Estimator
from simstudy.estimators.outputs import blank_fits, with_errors


def _successes(samples: Samples) -> np.ndarray:
    """y where x is 1 and 1 - y where it is -1: a sample from one Bernoulli distribution."""
    if samples.x.shape[1] != 1 or (np.abs(samples.x) != 1).any():
        raise StudyError("a proportion needs a design of one column whose entries are 1 or -1")
    return np.where(samples.x[:, 0] > 0, samples.y, 1 - samples.y)


def inverse_median_function(z: np.ndarray, misprinted: bool = False) -> np.ndarray:
    """The p for which Bernoulli(p) + U(0, 1) has median z. Equation (1.22) prints 2 - z for z."""
    return np.where(z <= 1, 1 - 0.5 / (2 - z if misprinted else z), 0.5 / (2 - z))


def _median(values: np.ndarray, low: float, high: float) -> float:
    """Only the values from `low` to `high` are sorted, unless the median is not among them."""
    below, first, second = values < low, (values.size - 1) // 2, values.size // 2
    near, skipped = values[(values <= high) & ~below], np.count_nonzero(below)
    if not skipped <= first <= second < skipped + near.size:
        return float(np.median(values))
    near.sort()
    return 0.5 * (near[first - skipped] + near[second - skipped])


@Estimator
def proportion(samples: Samples) -> Fits:
    """The share of successes.

    The design is one column of 1 and -1, and a success is y = 1 where x is 1 or y = 0 where it is
    -1. The `bernoulli` model gives such samples.

    Returns:
        A `Fit` of the proportion p, with the standard error sqrt(p (1 - p) / n).

    Example:
        >>> from simstudy.estimators import proportion
        >>> fit = proportion([1, 1, 1, 1], [1, 0, 1, 1])
        >>> fit.estimate, fit.se.round(2)
        (array([0.75]), array([0.22]))
    """
    successes = _successes(samples)
    fits = blank_fits(samples)
    fits.estimate[:, 0] = successes.mean(axis=1)
    fits.covariance[:, 0] = fits.estimate * (1 - fits.estimate) / successes.shape[1]
    return with_errors(fits)


@Estimator
def median_proportion(
    samples: Samples,
    k: Count = 1,
    scale: Literal["probability", "logit"] = "probability",
    misprinted: bool = False,
) -> Fits:
    """The k-enhanced median estimator of a proportion. It is not clipped to [0, 1].

    This is `median` in closed form, for the design of `proportion`: the p for which
    Bernoulli(p) + U(0, 1) has the median of the smoothed successes (Hobza, Pardo and Vajda,
    Section 3). The estimate is random.

    Args:
        k: Uniforms for each response. Larger k is less noisy.
        scale: "probability", or "logit" to estimate the log odds, which fails for a proportion
            outside (0, 1).
        misprinted: Use the paper's equation (1.22) as printed, with 2 - z in the place of z.

    Returns:
        A `Fit` with the asymptotic standard error, which is NaN for a proportion outside (0, 1).

    Example:
        >>> from simstudy.estimators import median_proportion
        >>> median_proportion([1] * 100, [1, 0, 1, 1] * 25, k=100, seed=1).estimate.round(2)
        array([0.75])
    """
    successes, fits = _successes(samples), blank_fits(samples)
    n = successes.shape[1]
    generators = samples.streams.generators("smoothing")
    share = successes.mean(axis=1)
    expected = 1 + (share - 0.5) / np.maximum(share, 1 - share)
    reach = 4 / math.sqrt(n * k)  # at least four standard errors
    medians = np.empty(len(samples))
    for r, row in enumerate(successes):
        smoothed = generators[r].random((k, n))
        smoothed += row
        medians[r] = _median(smoothed.ravel(), expected[r] - reach, expected[r] + reach)
    p = inverse_median_function(medians, misprinted)
    inside = np.where((p > 0) & (p < 1), p, np.nan)
    likelier = np.maximum(inside, 1 - inside)
    odds = (1 - likelier) / likelier
    se = likelier * np.sqrt((odds + (1 - odds) / k) / n)
    if scale == "logit":
        fits.status[np.isnan(inside)] = SEPARATION
        p, se = np.log(inside / (1 - inside)), se / (inside * (1 - inside))
    fits.estimate[:, 0], fits.covariance[:, 0, 0] = p, se**2
    return with_errors(fits)
