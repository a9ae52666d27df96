"""Croux and Haesbroeck's (2003) weighted Bianco-Yohai estimator, which drops leverage points."""

import math

import numpy as np

from simstudy.core.fits import Fits
from simstudy.core.options import Count, OpenProportion, Positive
from simstudy.core.sample import Samples
from simstudy.estimators.base import Estimator
from simstudy.estimators.basis import rebased
from simstudy.estimators.logistic.mallows_weights import omega
from simstudy.estimators.logistic.maximum_likelihood import weighted_fits
from simstudy.estimators.logistic.weighted_score import CROUX_HAESBROECK, Weighting, descend_from
from simstudy.estimators.scatter.distances import (
    Fraction,
    Scatter,
    remark_on_scatter,
    robust_distances,
)
from simstudy.numerics.chisquare import chi2_quantile


@Estimator
@rebased
def weighted_bianco_yohai(
    samples: Samples,
    d: Positive = 0.5,
    alpha: OpenProportion = 0.025,
    columns: tuple[str, ...] | None = None,
    fraction: Fraction = 0.75,
    starts: Count = 500,
    limit: Positive = math.inf,
) -> Fits:
    """Croux and Haesbroeck's (2003) estimator on the rows that are not leverage points.

    The estimate is the local minimum reached from ML on those rows. R's `glmrob(method="WBY")` is
    not the same: it uses the covariate weights for its start alone.

    Args:
        d: As for `croux_haesbroeck`.
        alpha: A row is dropped if its squared distance from the reweighted MCD exceeds the
            1 - alpha quantile of chi-square(q), for q covariates.
        columns: The names of the covariates in the distances. Default: as for `weighted_ml`.
        fraction, starts: As for `mcd`.
        limit: A fit with a coefficient beyond this size has the status `no_convergence`.

    Returns:
        A `Fit` with sandwich standard errors, and `weights` that are 0 for the rows dropped.

    Example:
        >>> from simstudy.estimators import weighted_bianco_yohai
        >>> dose, died = [*range(1, 13), 40], [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1, 0]  # an outlier
        >>> fit = weighted_bianco_yohai(dose, died)
        >>> fit.estimate.round(2), fit.weights[-2:]
        (array([-3.66,  0.55]), array([1., 0.]))
    """
    weights = np.ones_like(samples.y)
    groups = samples.shared(robust_distances, Scatter("mcd", fraction, starts), columns)
    for group in groups:
        q = group.z.shape[1]
        if q > 0:
            weights[group.members] = omega("hard", group.squared / chi2_quantile(1 - alpha, q))
    start = weighted_fits(samples.x, samples.y, weights)
    # A row of zeros adds nothing to the score, to its derivative or to the length of a step.
    kept = samples.x * weights[:, None]
    fits = descend_from(start, kept, samples.y, Weighting(CROUX_HAESBROECK, d), limit)
    fits.weights = weights
    return remark_on_scatter(fits, groups)
