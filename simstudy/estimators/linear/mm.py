"""Yohai's (1987) MM-estimator: an efficient M-step from an S-estimate, at that estimate's scale."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from simstudy.core.fit import NO_CONVERGENCE, OK
from simstudy.core.fits import Fits
from simstudy.core.options import Count
from simstudy.core.sample import Samples
from simstudy.estimators.base import LinearEstimator
from simstudy.estimators.basis import rebased
from simstudy.estimators.linear.least_squares import residuals, with_t_errors
from simstudy.estimators.linear.reweighted_fit import (
    MAX_ITERATIONS,
    exact_weights,
    has_settled,
    note_exact_fits,
    reweighted_step,
    rounding_of,
)
from simstudy.estimators.linear.s_estimate import (
    BISQUARE_C,
    SFits,
    bisquare_gap,
    bisquare_weights,
    s_fits,
)
from simstudy.estimators.outputs import blank_fits, workspace_for
from simstudy.numerics.compile import kernel
from simstudy.numerics.linalg import copy, fill, project, solve
from simstudy.numerics.normal_equations import sandwich
from simstudy.numerics.workspace import Workspace


@kernel
def _m_step(
    x: np.ndarray,
    y: np.ndarray,
    c: float,
    scale: float,
    rounding: float,
    beta: np.ndarray,
    weight: np.ndarray,
    work: Workspace,
) -> int:
    previous = np.inf
    for _ in range(MAX_ITERATIONS):
        bisquare_weights(work.residual, c * scale, weight)
        step = reweighted_step(x, y, weight, beta, work)
        if has_settled(step, previous, scale, rounding):
            return OK
        previous = step
    return NO_CONVERGENCE


@kernel
def _covariance(
    x: np.ndarray, c: float, scale: float, work: Workspace, covariance: np.ndarray
) -> None:
    """From the final `work.residual`, and the S-estimate's residuals in `work.eta`.

    As in Croux, Dhaene and Hoorelbeke (2003), a row's influence is D^-1 psi x - a (rho - 1/2). The
    first term is that of an M-estimate at a known scale, with D = sum psi' x x'. The second is the
    row's pull on the scale, where a is how the coefficients move with the sum of rho.
    """
    rho_slope = rho_variance = 0.0
    for i in range(x.shape[1]):
        residual, gap = work.residual[i], bisquare_gap(work.residual[i], c * scale)
        s_gap = bisquare_gap(work.eta[i], BISQUARE_C * scale)
        psi, rho = residual * gap**2, 1 - s_gap**3
        work.curvature[i], work.variance[i] = gap * (5 * gap - 4), psi**2
        work.change[i], work.residual[i] = psi * rho, work.curvature[i] * residual
        rho_slope += 6 * s_gap**2 * (1 - s_gap)
        rho_variance += rho**2 - 0.25
    sandwich(x, x, work, covariance)
    a, cross = work.step, work.basis
    project(x, work.residual, a)
    solve(work.factor, a)
    project(x, work.change, cross)
    solve(work.factor, cross)
    for j in range(a.size):
        for k in range(a.size):
            mixed = a[j] * cross[k] + cross[j] * a[k]
            covariance[j, k] += (rho_variance * a[j] * a[k] / rho_slope - mixed) / rho_slope


@kernel
def _fit_all(
    x: np.ndarray,
    y: np.ndarray,
    c: float,
    rounding: np.ndarray,
    start: SFits,
    work: Workspace,
    beta: np.ndarray,
    weight: np.ndarray,
    covariance: np.ndarray,
    status: np.ndarray,
) -> None:
    for r in range(len(x)):
        if status[r] != OK:
            continue
        scale = start.scale[r]
        residuals(x[r], y[r], beta[r], work.residual)
        if scale == 0:
            exact_weights(work.residual, rounding[r], weight[r])
            for j in range(x.shape[1]):
                fill(covariance[r, j], 0.0)
            continue
        copy(work.residual, work.eta)
        status[r] = _m_step(x[r], y[r], c, scale, rounding[r], beta[r], weight[r], work)
        _covariance(x[r], c, scale, work, covariance[r])


@LinearEstimator
@rebased
def mm(
    samples: Samples,
    c: Annotated[float, Meta(ge=BISQUARE_C, le=1e6)] = 4.685061,
    starts: Count = 500,
) -> Fits:
    """Yohai's (1987) MM-estimator, as `lmrob` in R's robustbase with its defaults.

    A bisquare S-estimate, which resists up to half of the rows being outliers in the response or
    in the covariates, gives a start and a scale s. The estimate is the minimum of
    sum rho(r / (c s)) that is reached from there, where rho is the bisquare again.

    The standard errors are those of Croux, Dhaene and Hoorelbeke (2003), and are used with t on
    n - p degrees of freedom. `extra["scale"]` is s. With an intercept alone, it estimates a
    location. The starts are random, so where the scale has several nearly equal minima, another
    seed, or `lmrob`, may find another.

    Args:
        c: The default gives 95% efficiency under normal errors; 3.882646 gives 90%, and 3.443689
            gives 85% with less bias from outliers.
        starts: Random subsets of p rows. At 500, one is clean with a chance of 99% if up to 40% of
            the rows are outliers and p is at most 9. More coefficients need more starts.

    Example:
        >>> from simstudy.estimators import mm
        >>> x = [1, 2, 3, 4, 5, 6, 7, 8, 30]
        >>> fit = mm(x, [2.1, 3.8, 6.3, 8.0, 9.7, 12.2, 14.1, 15.8, 0.0])
        >>> fit.estimate.round(1), float(fit.weights[-1])
        (array([0.1, 2. ]), 0.0)
    """
    start, fits = samples.shared(s_fits, starts), blank_fits(samples)
    fits.estimate[:], fits.status[:] = start.estimate, start.status
    fits.weights, fits.extra["scale"] = np.ones_like(samples.y), start.scale
    outputs = fits.estimate, fits.weights, fits.covariance, fits.status
    _fit_all(samples.x, samples.y, c, rounding_of(samples), start, workspace_for(samples), *outputs)
    note_exact_fits(fits)
    return with_t_errors(fits, samples)
