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

    Args:
        delta: How far the responses are pulled.
        symmetric: Use delta and 1 - delta, rather than values that preserve the mean response.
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

    Args:
        delta, symmetric: As for `mel`.
        distances: RD from the reweighted MCD, robust principal components, or the classical
            mean and covariance.
        columns: As for `weighted_ml`.
        fraction, starts, cutoff: As for `mcd`.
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
