"""The Schweppe-type estimator of Künsch, Stefanski and Carroll (1989).

For binary responses its clipped, bias-corrected residual equals w (y - pi) with
w = min(1, b / (sqrt(x'B^-1 x) max(pi, 1 - pi))), and B is the mean of w^2 pi (1 - pi) x x'.
"""

import math
from typing import Literal

import numpy as np

from simstudy.core.fit import NO_CONVERGENCE, OK, SEPARATION, SINGULAR
from simstudy.core.fits import Fits
from simstudy.core.options import Positive
from simstudy.core.sample import Samples
from simstudy.estimators.base import Estimator
from simstudy.estimators.basis import always_rebased, rebased
from simstudy.estimators.logistic.maximum_likelihood import ml_fits
from simstudy.estimators.outputs import (
    blank_fits,
    starting_from,
    with_errors,
    within_limit,
    workspace_for,
)
from simstudy.numerics.compile import inline, kernel
from simstudy.numerics.elementary import cap_at_one, shares
from simstudy.numerics.newton import (
    TOLERANCE,
    start_at,
    take_step_with_odds,
    weighted_sandwich,
)
from simstudy.numerics.normal_equations import newton_step, standardised_lengths
from simstudy.numerics.workspace import Workspace

_MAX_PASSES = 500
_FAINT = 1e-3  # a weight, as a share of the largest


@inline
def _slipped_variance(one: float, zero: float, w: float) -> float:
    """v with +pi - c where the definition has -pi - c, as in Gervini's (2004) tables."""
    correction = (1 - w) * (zero if one > 0.5 else -one)
    slipped, clip = abs(one - correction), w * (one if one > zero else zero)
    slipped = slipped if slipped < clip else clip
    return (w * zero) ** 2 * one + slipped * slipped * zero


@kernel
def _iterate(
    x: np.ndarray,
    y: np.ndarray,
    bound: float,
    sign_slip: bool,
    beta: np.ndarray,
    weight: np.ndarray,
    work: Workspace,
) -> int:
    """Alternate one update of B and w with one scoring step, until the coefficients settle."""
    residual, curvature, variance, squared = (
        work.residual,
        work.curvature,
        work.variance,
        work.change,
    )
    start_at(x, beta, work)
    for i in range(y.size):
        one, zero = shares(work.one[i], work.zero[i])
        variance[i] = one * zero
    b = bound / math.sqrt(y.size)  # B is kept as a sum, not a mean
    for iteration in range(_MAX_PASSES):
        if not standardised_lengths(x, variance, work, squared):
            return SINGULAR if iteration == 0 else NO_CONVERGENCE
        for i in range(y.size):
            one, zero = shares(work.one[i], work.zero[i])
            w = cap_at_one(b / (math.sqrt(squared[i]) * (one if one > zero else zero)))
            weight[i] = w
            residual[i] = w * (y[i] * zero - (1 - y[i]) * one)
            curvature[i] = w * one * zero
            variance[i] = _slipped_variance(one, zero, w) if sign_slip else w * w * one * zero
        reach = newton_step(x, work)
        if reach < 0:
            break
        take_step_with_odds(beta, reach, work)
        # B may shrink towards zero while the coefficients settle, so only they are tested.
        if reach < TOLERANCE:
            return OK
    return NO_CONVERGENCE


@kernel
def _fit_all(
    x: np.ndarray,
    y: np.ndarray,
    bound: float,
    sign_slip: bool,
    work: Workspace,
    beta: np.ndarray,
    covariance: np.ndarray,
    weight: np.ndarray,
    status: np.ndarray,
) -> None:
    for r in range(len(x)):
        if status[r] == OK:
            status[r] = _iterate(x[r], y[r], bound, sign_slip, beta[r], weight[r], work)
        if status[r] == OK:
            weighted_sandwich(x[r], weight[r], True, False, work, covariance[r])


def _solve(samples: Samples, bound: float, from_ml: bool, sign_slip: bool) -> Fits:
    ml = ml_fits(samples)
    fits = starting_from(ml) if from_ml else blank_fits(samples)
    fits.status[ml.status == SEPARATION] = SEPARATION
    fits.weights = np.ones_like(samples.y)
    x, y, work = samples.x, samples.y, workspace_for(samples)
    beta, covariance = fits.estimate, fits.covariance
    _fit_all(x, y, bound, sign_slip, work, beta, covariance, fits.weights, fits.status)
    return fits


def _may_have_lost_a_level(fits: Fits) -> np.ndarray:
    """The weights of a rare level can shrink without end while its coefficient settles.

    Rounding then swamps its share of B, unless some column is exactly zero in all other rows.
    """
    faint = fits.weights.min(axis=1) < _FAINT * fits.weights.max(axis=1)
    return np.flatnonzero((fits.status == NO_CONVERGENCE) | (faint & (fits.status == OK)))


@Estimator
@rebased
def schweppe(
    samples: Samples,
    bound: Positive = 3.2,
    start: Literal["ml", "zero"] = "ml",
    variance: Literal["exact", "sign_slip"] = "exact",
    limit: Positive = math.inf,
) -> Fits:
    """The conditionally unbiased bounded-influence estimator (KSC; "cubif" in R).

    Künsch, Stefanski and Carroll (1989) bound each row's influence through its covariates and its
    residual together. The estimate solves sum w (y - pi) x = 0 with
    w = min(1, b / (sqrt(x'B^-1 x) max(pi, 1 - pi))), where B is the mean of w^2 pi (1 - pi) x x'.

    Args:
        bound: The bound on the influence is b = bound * sqrt(p), for p coefficients.
        start: The iteration begins at the "ml" estimate or at "zero".
        variance: "exact", or "sign_slip" to build B with the sign error that the tables of Gervini
            (2004) carry.
        limit: A fit with a coefficient beyond this size has the status `no_convergence`.

    Returns:
        A `Fit` with sandwich standard errors, and each row's w in `weights`.

    Example:
        >>> from simstudy.estimators import schweppe
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> fit = schweppe(dose, died, bound=2.0)
        >>> fit.estimate.round(2), fit.weights[:4].round(2)
        (array([-3.85,  0.54]), array([0.18, 0.22, 0.28, 0.38]))
    """
    options = bound * math.sqrt(samples.x.shape[1]), start == "ml", variance == "sign_slip"
    fits = _solve(samples, *options)
    # Finding such columns takes longer than the fit, so it is done only where needed.
    if len(rows := _may_have_lost_a_level(fits)):
        streams = samples.streams.take(rows.tolist())
        few = Samples(samples.x[rows], samples.y[rows], samples.truth[rows], samples.names, streams)
        again = always_rebased(_solve)(few, *options)
        for name, values in again.arrays(("estimate", "status", "covariance", "weights")).items():
            getattr(fits, name)[rows] = values
    return within_limit(with_errors(fits), limit)
