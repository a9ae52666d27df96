"""Huber's M-estimator of regression, with the scale estimated along the way."""

import numpy as np

from simstudy.core.fit import NO_CONVERGENCE, OK, SINGULAR
from simstudy.core.fits import Fits
from simstudy.core.options import Positive
from simstudy.core.sample import Samples
from simstudy.estimators.base import LinearEstimator
from simstudy.estimators.basis import rebased
from simstudy.estimators.linear.least_squares import (
    fit_least_squares,
    scaled_inverse,
    with_t_errors,
)
from simstudy.estimators.linear.reweighted_fit import (
    MAX_ITERATIONS,
    exact_weights,
    has_settled,
    note_exact_fits,
    reweighted_step,
    rounding_of,
)
from simstudy.estimators.outputs import blank_fits, workspace_for
from simstudy.numerics.compile import kernel
from simstudy.numerics.linalg import copy
from simstudy.numerics.sorting import kth_smallest
from simstudy.numerics.workspace import Workspace

_NORMAL_MAD = 0.6745  # to four digits, as in MASS


@kernel
def _median_size(values: np.ndarray, pool: np.ndarray) -> float:
    for i in range(values.size):
        pool[i] = abs(values[i])
    half = values.size // 2
    upper = kth_smallest(pool, half + 1)
    lower, smaller = 0.0, 0
    for i in range(values.size):
        size = abs(values[i])
        lower = max(lower, size if size < upper else 0.0)
        smaller += size < upper
    return 0.5 * (lower + upper) if 2 * smaller == values.size else upper


@kernel
def _iterate(
    x: np.ndarray,
    y: np.ndarray,
    c: float,
    rounding: float,
    beta: np.ndarray,
    weight: np.ndarray,
    work: Workspace,
) -> float:
    """From `beta` and its `work.residual`. Returns the scale, or NaN if it does not settle."""
    previous = np.inf
    for _ in range(MAX_ITERATIONS):
        scale = _median_size(work.residual, work.eta) / _NORMAL_MAD
        if scale <= rounding:
            exact_weights(work.residual, rounding, weight)
            return 0.0
        for i in range(y.size):
            weight[i] = c * scale / max(abs(work.residual[i]), c * scale)
        step = reweighted_step(x, y, weight, beta, work)
        if has_settled(step, previous, scale, rounding):
            return scale
        previous = step
    return np.nan


@kernel
def _variance(residual: np.ndarray, bound: float, p: int) -> float:
    """What multiplies (X'X)^-1, with Huber's (1981, Section 7.6) correction for small samples."""
    n, squares, inside = residual.size, 0.0, 0
    for i in range(n):
        squares += min(abs(residual[i]), bound) ** 2
        inside += abs(residual[i]) <= bound
    slope = inside / n  # the mean of psi', whose sample variance follows from it
    correction = 1 + p * (1 - slope) / ((n - 1) * slope)
    return squares / (n - p) * (correction / slope) ** 2


@kernel
def _fit_all(
    x: np.ndarray,
    y: np.ndarray,
    c: float,
    rounding: np.ndarray,
    work: Workspace,
    beta: np.ndarray,
    scale: np.ndarray,
    weight: np.ndarray,
    covariance: np.ndarray,
    status: np.ndarray,
) -> None:
    for r in range(len(x)):
        if not fit_least_squares(x[r], y[r], beta[r], work):
            status[r] = SINGULAR
            continue
        for j in range(len(work.factor)):  # X'X, before the weights replace it
            copy(work.factor[j], work.matrix[j])
        scale[r] = _iterate(x[r], y[r], c, rounding[r], beta[r], weight[r], work)
        status[r] = OK if scale[r] >= 0 else NO_CONVERGENCE
        variance = _variance(work.residual, c * scale[r], x.shape[1]) if scale[r] else 0.0
        scaled_inverse(work.matrix, variance, covariance[r])


@LinearEstimator
@rebased
def huber(samples: Samples, c: Positive = 1.345) -> Fits:
    """Huber's M-estimator, as `rlm` in R's MASS.

    It solves sum psi(r / s) x = 0, where psi clips at c and s is the median absolute residual over
    0.6745, by reweighting from least squares. It resists outlying responses, but not outlying
    covariates. The standard errors are `rlm`'s, and are used with t on n - p degrees of freedom.
    `extra["scale"]` is s. With an intercept alone, it estimates a location.

    It equals `rlm` once that is run to convergence: by default, `rlm` stops at a change of 1e-4.

    Args:
        c: The default gives 95% efficiency under normal errors. A smaller one resists more.

    Example:
        >>> from simstudy.estimators import huber
        >>> fit = huber(y=[2.1, 1.8, 2.4, 2.0, 1.7, 25.0])
        >>> fit.estimate.round(2), fit.weights.round(2)
        (array([2.12]), array([1.  , 1.  , 1.  , 1.  , 1.  , 0.03]))
    """
    fits, scale = blank_fits(samples), np.zeros(len(samples))
    fits.weights, fits.extra["scale"] = np.ones_like(samples.y), scale
    outputs = fits.estimate, scale, fits.weights, fits.covariance, fits.status
    _fit_all(samples.x, samples.y, c, rounding_of(samples), workspace_for(samples), *outputs)
    note_exact_fits(fits)
    return with_t_errors(fits, samples)
