"""Maximum estimated likelihood in the hidden logistic model (Rousseeuw and Christmann, 2003)."""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from simstudy.core.fits import Fits
from simstudy.core.options import Count, Positive
from simstudy.core.sample import Samples
from simstudy.estimators.base import Estimator
from simstudy.estimators.basis import rebased
from simstudy.estimators.logistic.maximum_likelihood import weighted_fits
from simstudy.estimators.outputs import with_errors
from simstudy.estimators.scatter.distances import (
    Fraction,
    Scatter,
    remark_on_scatter,
    robust_distances,
)

Delta = Annotated[float, Meta(gt=0, lt=0.5)]


def _fit_pseudo_responses(
    samples: Samples, weights: np.ndarray, delta: float, symmetric: bool
) -> Fits:
    y = samples.y
    if symmetric:  # equation (8)
        pseudo, slope = delta + (1 - 2 * delta) * y, 1 - 2 * delta
    else:  # equation (9)
        mean = np.clip(y.mean(axis=1, keepdims=True), delta, 1 - delta)
        pseudo, slope = (y + mean * delta) / (1 + delta), 1 / (1 + delta)
    fits = weighted_fits(samples.x, pseudo, weights)
    fits.covariance *= slope**2  # the pseudo-responses vary that much less than y
    return with_errors(fits)


@Estimator
@rebased
def mel(samples: Samples, delta: Delta = 0.01, symmetric: bool = False) -> Fits:
    """MEL: a logistic fit to responses pulled slightly off 0 and 1. It exists under separation.

    The maximum estimated likelihood estimator of Rousseeuw and Christmann (2003) fits the
    pseudo-responses (y + delta m) / (1 + delta), where m is the mean response, kept between delta
    and 1 - delta.

    Args:
        delta: How far the responses are pulled, above 0 and below 1/2.
        symmetric: Use delta and 1 - delta, rather than values that preserve the mean response.

    Returns:
        A `Fit` with sandwich standard errors.

    Example:
        >>> from simstudy.estimators import mel
        >>> dose, died = [1, 2, 3, 4, 5, 6], [0, 0, 0, 1, 1, 1]  # separated
        >>> mel(dose, died).estimate.round(2)
        array([-21.51,   6.15])
    """
    return _fit_pseudo_responses(samples, np.ones_like(samples.y), delta, symmetric)


@Estimator
@rebased
def wemel(
    samples: Samples,
    delta: Delta = 0.01,
    symmetric: bool = False,
    distances: Literal["mcd", "pca", "classical"] = "mcd",
    columns: tuple[str, ...] | None = None,
    fraction: Fraction = 0.75,
    starts: Count = 500,
    cutoff: Positive | None = None,
) -> Fits:
    """WEMEL: MEL with weights M / max(RD^2, M), where M is the upper quartile of RD^2.

    RD is a row's robust distance among the covariates. The estimator exists under separation, and
    resists leverage points (Rousseeuw and Christmann, 2003).

    Args:
        delta: How far the responses are pulled off 0 and 1, as for `mel`.
        symmetric: Use delta and 1 - delta, rather than values that preserve the mean response.
        distances: RD from the reweighted "mcd", from robust principal components ("pca"; Hubert,
            Rousseeuw and Verboven, 2002), or from the "classical" mean and covariance.
        columns: The names of the covariates in the distances. Default: as for `weighted_ml`.
        fraction, starts, cutoff: As for `mcd`.

    Returns:
        A `Fit` with sandwich standard errors, and each row's weight in `weights`.

    Example:
        >>> from simstudy.estimators import wemel
        >>> dose, died = [*range(1, 13), 40], [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1, 0]  # an outlier
        >>> fit = wemel(dose, died)
        >>> fit.estimate.round(2), fit.weights[-2:].round(2)
        (array([-3.33,  0.51]), array([0.67, 0.02]))
    """
    scatter = Scatter(distances, fraction, starts, cutoff=cutoff)
    weights = np.ones_like(samples.y)
    groups = samples.shared(robust_distances, scatter, columns)
    for group in groups:
        if group.names:
            quartile = np.quantile(group.squared, 0.75, axis=1, keepdims=True)
            weights[group.members] = quartile / np.maximum(group.squared, quartile)
    fits = _fit_pseudo_responses(samples, weights, delta, symmetric)
    fits.weights = weights
    return remark_on_scatter(fits, groups)
