"""Weighted maximum likelihood with fixed or adaptive covariate weights (Gervini, 2004)."""

import math
from typing import Literal

import numpy as np

from simstudy.core.fits import Fits
from simstudy.core.options import Count, Link, OpenProportion
from simstudy.core.sample import Samples
from simstudy.core.streams import Streams
from simstudy.estimators.base import Estimator
from simstudy.estimators.basis import rebased
from simstudy.estimators.logistic.maximum_likelihood import weighted_fits
from simstudy.estimators.scatter.distances import (
    Consistency,
    Distances,
    Fraction,
    Scatter,
    remark_on_scatter,
    robust_distances,
    squared_distances,
    uncorrelated,
    without_ties,
)
from simstudy.numerics.chisquare import chi2_cdf, chi2_quantile
from simstudy.numerics.compile import kernel
from simstudy.numerics.mcd import subset_distances

Weight = Literal["hard", "huber", "gauss"]


def omega(weight: Weight, u: np.ndarray) -> np.ndarray:
    """The weight at u = squared distance / threshold. NaN stays NaN."""
    if weight == "hard":
        w = np.less(u, 1, out=np.empty_like(u))
        w[np.isnan(u)] = np.nan
        return w
    if weight == "huber":
        return 1 / np.maximum(u, 1)
    return np.exp(0.5 - 0.5 * u)


@kernel
def _adaptive_thresholds(
    ordered: np.ndarray, q: int, tail_start: float, infinite_if_clean: bool, out: np.ndarray
) -> None:
    """Equation (5): cut off as many distances as the tail holds in excess of chi-square(q)."""
    n = ordered.shape[1]
    for r in range(len(ordered)):
        excess, probability, at = 0.0, 1.0, math.nan
        for i in range(n - 1, -1, -1):
            if not ordered[r, i] >= tail_start:
                break
            # The last probability computed bounds this one, which saves most evaluations.
            if probability - i / n > excess:
                if ordered[r, i] != at:
                    probability, at = chi2_cdf(ordered[r, i], q), ordered[r, i]
                excess = max(excess, probability - i / n)
        # The true excess is below (n - i) / n even where its probability rounds to 1.
        cut = max(math.ceil(n * excess - 1e-9) - 1, 0)
        out[r] = math.inf if excess == 0 and infinite_if_clean else ordered[r, n - 1 - cut]


def _relative_distances(
    samples: Samples,
    scatter: Scatter,
    columns: tuple[str, ...] | None,
    adaptive: bool,
    alpha: float,
    infinite_if_clean: bool,
) -> list[Distances]:
    """Each row's squared distance over the threshold: the argument of omega."""

    def relative(z: np.ndarray, squared: np.ndarray) -> np.ndarray:
        q = z.shape[1]
        if q == 0:
            return squared
        quantile = chi2_quantile(1 - alpha, q)
        if not adaptive:
            return squared / quantile
        threshold = np.empty(len(z))  # equation (6)
        _adaptive_thresholds(np.sort(squared), q, quantile, infinite_if_clean, threshold)
        inside = squared < threshold[:, None]
        return subset_distances(uncorrelated(z), inside) / threshold[:, None]

    def measure(z: np.ndarray, streams: Streams) -> np.ndarray:
        return relative(z, squared_distances(z, streams, scatter))

    groups = []
    for first in samples.shared(robust_distances, scatter, columns):
        # The rows within an adaptive threshold may be tied where those of the MCD were not.
        group = first._replace(squared=relative(first.z, first.squared))
        groups += without_ties(group, samples.streams, measure) if columns is None else [group]
    return groups


@Estimator
@rebased
def weighted_ml(
    samples: Samples,
    weight: Weight = "hard",
    threshold: Literal["fixed", "adaptive"] = "adaptive",
    alpha: OpenProportion = 0.25,
    link: Link = "logit",
    columns: tuple[str, ...] | None = None,
    scatter: Literal["mcd", "median_mad"] = "mcd",
    fraction: Fraction = 0.5,
    starts: Count = 500,
    reweight: bool = True,
    consistency: Consistency = "asymptotic",
    clean_threshold: Literal["infinite", "largest"] = "infinite",
    squared_weights: bool = True,
) -> Fits:
    """Mallows-type weighted maximum likelihood, with sandwich standard errors.

    It resists leverage points by solving sum w (y - pi) x = 0, where w falls with the row's robust
    distance among the covariates. An adaptive threshold (Gervini, 2004) cuts off only as many rows
    as the distances' tail holds in excess of chi-square(q), for q covariates, and so loses little
    on clean data.

    Args:
        weight: For u = squared distance / threshold, "hard" is I(u < 1), "huber" is min(1, 1/u)
            and "gauss" is exp(1/2 - u/2).
        threshold: "fixed" is the 1 - alpha quantile of chi-square(q). "adaptive" is estimated from
            the excess of distances beyond that quantile.
        alpha: The paper's alpha for a fixed threshold and its delta for an adaptive one.
        link: "logit" or "probit".
        columns: The names of the covariates in the distances. Default: those with more than two
            values, outside terms that involve a dummy. If their scatter is singular, the most tied
            is left out, with a remark, for as long as one has a third of its rows at one value.
        scatter: "mcd", or "median_mad" to use the median and MAD where there is one column.
        fraction, starts, reweight, consistency: As for `mcd`.
        clean_threshold: The adaptive threshold when the tail shows no excess: "infinite", or the
            "largest" distance.
        squared_weights: False leaves the square off w in the sandwich's middle matrix.

    Returns:
        A `Fit` with each row's w in `weights`. A direct call remarks on a level whose rows all get
        under 5% of the largest weight.

    Example:
        >>> from simstudy.estimators import ml, weighted_ml
        >>> dose, died = [*range(1, 13), 40], [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1, 0]  # an outlier
        >>> fit = weighted_ml(dose, died)
        >>> fit.estimate.round(2), ml(dose, died).estimate.round(2)
        (array([-2.82,  0.43]), array([-0.11, -0.01]))
        >>> fit.weights
        array([0., 0., 1., 1., 1., 1., 1., 1., 1., 1., 0., 0., 0.])
    """
    groups = samples.shared(
        _relative_distances,
        Scatter(scatter, fraction, starts, reweight, consistency),
        columns,
        threshold == "adaptive",
        alpha,
        clean_threshold == "infinite",
    )
    relative = groups[0].squared
    if len(groups) > 1:
        relative = np.empty_like(samples.y)
        for group in groups:
            relative[group.members] = group.squared
    weights = omega(weight, relative)
    fits = weighted_fits(samples.x, samples.y, weights, link, squared_weights)
    fits.weights = weights
    return remark_on_scatter(fits, groups)
