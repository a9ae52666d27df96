"""Corrections for covariates measured with error (Stefanski, 1983, Chapters I and II).

The observed row is the true one plus an error with covariance Omega. The naive estimator is `ml`.
Numbers in brackets are the source's equations; it gives no standard errors for these estimators.
"""

from typing import Literal

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.fit import NO_CONVERGENCE, OK
from simstudy.core.fits import Fits
from simstudy.core.options import NonNegative, Real
from simstudy.core.sample import Samples
from simstudy.estimators.base import Estimator
from simstudy.estimators.basis import back_to_given, rebased
from simstudy.estimators.logistic.maximum_likelihood import ml_fits, weighted_fits
from simstudy.estimators.outputs import starting_from, workspace_for
from simstudy.numerics.compile import kernel
from simstudy.numerics.elementary import logistic
from simstudy.numerics.linalg import add, dot, fill, predict, project
from simstudy.numerics.newton import TOLERANCE, newton
from simstudy.numerics.normal_equations import newton_step
from simstudy.numerics.workspace import Workspace, scratch

ErrorCovariance = tuple[tuple[Real, ...], ...] | NonNegative | None
Steps = Literal["one", "iterated"]

_FUNCTIONAL, _CORRECTED_FUNCTIONAL, _SUFFICIENCY = range(3)
_MAX_STEPS = 500


def _stated_omega(samples: Samples, given: ErrorCovariance) -> np.ndarray:
    """Omega for each sample, with a zero row and column for the intercept."""
    count, p, _ = samples.x.shape
    if given is None:
        if "error_covariance" not in samples.extra:
            raise StudyError(
                "give error_covariance, or use a model that estimates it (measurement_error)"
            )
        return np.array(samples.extra["error_covariance"], float)
    if (samples.x[:, 0] != 1).any():
        raise StudyError("error_covariance expects the intercept in the first column")
    slopes = np.array(given) if isinstance(given, tuple) else given * np.eye(p - 1)
    if slopes.shape != (p - 1, p - 1):
        raise StudyError(f"error_covariance must be one variance or a {p - 1} x {p - 1} matrix")
    omega = np.zeros((count, p, p))
    omega[:, 1:, 1:] = slopes
    return omega


def _omega(samples: Samples, given: ErrorCovariance) -> np.ndarray:
    """Omega for the columns that are fitted."""
    back = back_to_given(samples)
    return back.transpose(0, 2, 1) @ _stated_omega(samples, given) @ back


@kernel
def _functional_residual(y: float, eta: float, spread: float) -> float:
    """y - F(t) at the root of t = eta + spread (y - F(t)), by Newton's method in a bracket."""
    low, high, t = eta + spread * (y - 1), eta + spread * y, eta
    for _ in range(100):
        one, zero = logistic(t)
        excess = t - eta - spread * (y - one)
        if abs(excess) < 1e-12 * (1 + abs(eta)):
            break
        low, high = (low, t) if excess > 0 else (t, high)
        t -= excess / (1 + spread * one * zero)
        if not low < t < high:
            t = 0.5 * (low + high)
    return y - logistic(t)[0]


@kernel
def _adjust(
    x: np.ndarray,
    y: np.ndarray,
    omega: np.ndarray,
    beta: np.ndarray,
    method: int,
    exact_root: bool,
    work: Workspace,
    z: np.ndarray,
) -> None:
    """The adjusted covariates Z(beta) of [1.3.10-11], [2.1.10-11] or [1.3.12-14]."""
    shift, residual, stretch = work.step, work.residual, work.change
    project(omega, beta, shift)
    spread = dot(beta, shift)
    predict(x, beta, work.eta)
    fill(stretch, 1.0)
    if method == _SUFFICIENCY:
        for i in range(y.size):
            residual[i] = y[i] - 0.5
    elif method == _FUNCTIONAL and exact_root:
        for i in range(y.size):
            residual[i] = _functional_residual(y[i], work.eta[i], spread)
    else:
        second_order = 0.5 * spread if method == _CORRECTED_FUNCTIONAL else 0.0
        for i in range(y.size):
            one, zero = logistic(work.eta[i])
            residual[i] = y[i] - one
            stretch[i] += second_order * (zero - one) * residual[i]
    for j in range(len(x)):
        for i in range(y.size):
            z[j, i] = stretch[i] * x[j, i] + shift[j] * residual[i]


@kernel
def _fit(
    x: np.ndarray,
    y: np.ndarray,
    omega: np.ndarray,
    method: int,
    iterated: bool,
    work: Workspace,
    z: np.ndarray,
    beta: np.ndarray,
) -> int:
    if not iterated:
        _adjust(x, y, omega, beta, method, False, work, z)
        fill(work.variance, 1.0)
        status = newton(z, y, work.variance, False, TOLERANCE, beta, work)
        return NO_CONVERGENCE if status == NO_CONVERGENCE else OK
    for _ in range(_MAX_STEPS):
        _adjust(x, y, omega, beta, method, True, work, z)
        predict(z, beta, work.eta)
        for i in range(y.size):
            one, zero = logistic(work.eta[i])
            work.residual[i], work.curvature[i] = y[i] - one, one * zero
        reach = newton_step(z, work)
        if reach < 0:
            break
        add(beta, 1.0, work.step)
        if reach < 1e-8:
            return OK
        if not reach < 1e3:
            break
    return NO_CONVERGENCE


def _adjusted_fits(samples: Samples, given: ErrorCovariance, method: int, steps: Steps) -> Fits:
    omega, fits = _omega(samples, given), starting_from(ml_fits(samples))
    work, z = workspace_for(samples), scratch(*samples.x.shape[1:])
    for r in np.flatnonzero(fits.status == OK).tolist():
        x, y, beta = samples.x[r], samples.y[r], fits.estimate[r]
        fits.status[r] = _fit(x, y, omega[r], method, steps == "iterated", work, z, beta)
    return fits


@Estimator
@rebased
def clark(samples: Samples, error_covariance: ErrorCovariance = None) -> Fits:
    """Clark's estimator: a fit to the covariates shrunk towards their mean.

    It is for covariates measured with an error of covariance Omega. Each row x becomes
    x - Omega S^-1 (x - mean), where S is their covariance (Stefanski, 1983, equations 1.3.8-9).

    Args:
        error_covariance: Omega without the intercept: a matrix, or one variance for every
            covariate. Default: the estimate that the `measurement_error` model supplies.

    Returns:
        A `Fit` without standard errors.

    Example:
        >>> from simstudy.estimators import clark, ml
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> clark(dose, died, error_covariance=1.0).estimate.round(2)
        array([-4.17,  0.64])
        >>> ml(dose, died).estimate.round(2)  # the naive fit
        array([-3.85,  0.59])
    """
    omega, naive = _omega(samples, error_covariance), ml_fits(samples)
    z = samples.x.copy()
    for r in np.flatnonzero(naive.status == OK).tolist():
        centred = z[r, 1:] - z[r, 1:].mean(axis=1, keepdims=True)
        covariance = centred @ centred.T / (z.shape[2] - 1)
        z[r, 1:] -= omega[r, 1:, 1:] @ np.linalg.solve(covariance, centred)
    fits = weighted_fits(z, samples.y, np.ones_like(samples.y))
    fits.se = fits.covariance = None
    return fits


@Estimator
@rebased
def corrected_naive(samples: Samples, error_covariance: ErrorCovariance = None) -> Fits:
    """The naive estimate less its first-order bias.

    It is for covariates measured with an error of covariance Omega, which the naive estimator,
    `ml`, ignores (Stefanski, 1983, equations 2.1.7-9).

    Args:
        error_covariance: Omega without the intercept: a matrix, or one variance for every
            covariate. Default: the estimate that the `measurement_error` model supplies.

    Returns:
        A `Fit` without standard errors.

    Example:
        >>> from simstudy.estimators import corrected_naive
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> corrected_naive(dose, died, error_covariance=1.0).estimate.round(2)
        array([-4.22,  0.65])
    """
    omega, fits = _omega(samples, error_covariance), starting_from(ml_fits(samples))
    for r in np.flatnonzero(fits.status == OK).tolist():
        x, beta = samples.x[r], fits.estimate[r]
        signed = np.tanh(0.5 * (beta @ x))  # 2F - 1
        density = 0.25 * (1 - signed**2)
        shift = omega[r] @ beta
        bias = density.sum() * shift - 0.5 * (x @ (density * signed)) * (beta @ shift)
        beta += np.linalg.solve((x * density) @ x.T, bias)
    return fits


@Estimator
@rebased
def functional(
    samples: Samples, steps: Steps = "one", error_covariance: ErrorCovariance = None
) -> Fits:
    """Functional maximum likelihood, which estimates the true covariates too.

    It is for covariates measured with an error of covariance Omega, and fits the adjusted rows
    x + (y - pi) Omega beta (Stefanski, 1983, equations 1.3.10-11).

    Args:
        steps: "one" complete fit to the covariates adjusted at the naive estimate, or the root
            that "iterated" adjustment reaches from there.
        error_covariance: Omega without the intercept: a matrix, or one variance for every
            covariate. Default: the estimate that the `measurement_error` model supplies.

    Returns:
        A `Fit` without standard errors.

    Example:
        >>> from simstudy.estimators import functional
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> functional(dose, died, error_covariance=1.0).estimate.round(2)
        array([-4.62,  0.71])
    """
    return _adjusted_fits(samples, error_covariance, _FUNCTIONAL, steps)


@Estimator
@rebased
def corrected_functional(
    samples: Samples, steps: Steps = "one", error_covariance: ErrorCovariance = None
) -> Fits:
    """The functional estimator without its first-order bias.

    It is for covariates measured with an error of covariance Omega. To the adjusted rows of
    `functional` it adds (y - pi) (1/2 - pi) (beta' Omega beta) x (Stefanski, 1983, equations
    2.1.10-11).

    Args:
        steps: "one" complete fit to the covariates adjusted at the naive estimate, or the root
            that "iterated" adjustment reaches from there.
        error_covariance: Omega without the intercept: a matrix, or one variance for every
            covariate. Default: the estimate that the `measurement_error` model supplies.

    Returns:
        A `Fit` without standard errors.

    Example:
        >>> from simstudy.estimators import corrected_functional
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> corrected_functional(dose, died, error_covariance=1.0).estimate.round(2)
        array([-4.34,  0.68])
    """
    return _adjusted_fits(samples, error_covariance, _CORRECTED_FUNCTIONAL, steps)


@Estimator
@rebased
def sufficiency(
    samples: Samples, steps: Steps = "one", error_covariance: ErrorCovariance = None
) -> Fits:
    """The sufficiency estimator: a fit to a statistic that is sufficient for the true covariates.

    It is for covariates measured with an error of covariance Omega, and fits the adjusted rows
    x + (y - 1/2) Omega beta (Stefanski, 1983, equations 1.3.12-14).

    Args:
        steps: "one" complete fit to the covariates adjusted at the naive estimate, or the root
            that "iterated" adjustment reaches from there.
        error_covariance: Omega without the intercept: a matrix, or one variance for every
            covariate. Default: the estimate that the `measurement_error` model supplies.

    Returns:
        A `Fit` without standard errors.

    Example:
        >>> from simstudy.estimators import sufficiency
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> sufficiency(dose, died, error_covariance=1.0).estimate.round(2)
        array([-4.26,  0.66])
    """
    return _adjusted_fits(samples, error_covariance, _SUFFICIENCY, steps)
