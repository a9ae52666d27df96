"""Weighted maximum likelihood for binary regression by Newton's method, and sandwich errors."""

import math

import numpy as np

from simstudy.core.fit import NO_CONVERGENCE, OK, SEPARATION, SINGULAR
from simstudy.numerics.compile import inline, kernel
from simstudy.numerics.elementary import cap_at_one, follow_odds, logistic, logistic_odds, shares
from simstudy.numerics.linalg import (
    add,
    dot,
    factor_gram,
    fill,
    max_abs,
    predict,
    scale,
    total,
)
from simstudy.numerics.normal_equations import newton_step, sandwich
from simstudy.numerics.overlap import separated
from simstudy.numerics.workspace import Workspace

# Steps are measured on the linear predictor, so no rule here depends on the covariates' units.
TOLERANCE = 1e-6
UNPROVEN = -1
_MAX_ITERATIONS = 100


@kernel
def _mills(t: float) -> float:
    """The normal density over the normal distribution function."""
    if t < -30.0:
        return -t - 1 / t + 2 / t**3
    return math.exp(-0.5 * t * t) * math.sqrt(2 / math.pi) / math.erfc(-t / math.sqrt(2))


@inline
def _derivatives(y: np.ndarray, weight: np.ndarray, probit: bool, work: Workspace) -> None:
    """Each row's first and (negated) second derivative of the log-likelihood at `work.eta`."""
    eta, residual, curvature = work.eta, work.residual, work.curvature
    if probit:
        for i in range(y.size):
            up, down = _mills(eta[i]), _mills(-eta[i])
            residual[i] = weight[i] * (y[i] * up - (1 - y[i]) * down)
            bend = y[i] * up * (up + eta[i]) + (1 - y[i]) * down * (down - eta[i])
            curvature[i] = weight[i] * bend
    else:
        for i in range(y.size):
            one, zero = shares(work.one[i], work.zero[i])
            residual[i] = weight[i] * (y[i] * zero - (1 - y[i]) * one)
            curvature[i] = weight[i] * one * zero


@kernel
def start_at(x: np.ndarray, beta: np.ndarray, work: Workspace) -> None:
    """Set the predictor and the odds."""
    predict(x, beta, work.eta)
    if max_abs(beta) == 0:
        fill(work.one, 1.0)
        fill(work.zero, 1.0)
    else:
        logistic_odds(work.eta, work.one, work.zero)


@inline
def take_step(beta: np.ndarray, work: Workspace) -> None:
    add(beta, 1.0, work.step)
    add(work.eta, 1.0, work.change)


@inline
def take_step_with_odds(beta: np.ndarray, reach: float, work: Workspace) -> None:
    take_step(beta, work)
    follow_odds(work.eta, work.change, reach, work.one, work.zero)


@kernel
def retreat(beta: np.ndarray, work: Workspace) -> None:
    """Take back half of the last step."""
    scale(work.step, 0.5)
    scale(work.change, 0.5)
    add(beta, -1.0, work.step)
    add(work.eta, -1.0, work.change)


@kernel
def _lengthen_first_step(weight: np.ndarray, work: Workspace) -> float:
    """From zero the step is a least-squares fit, which falls short by about its R^2."""
    stretch = 1 + cap_at_one(dot(work.residual, work.change) / total(weight))
    scale(work.step, stretch)
    scale(work.change, stretch)
    return stretch


@kernel
def newton(
    x: np.ndarray,
    y: np.ndarray,
    weight: np.ndarray,
    probit: bool,
    tolerance: float,
    beta: np.ndarray,
    work: Workspace,
) -> int:
    """Improve `beta` in place. `work` ends with the fitted predictor and its odds.

    A small Newton step proves that the data overlap, unless the predictors are so extreme that
    rounding could have faked it. Any status but OK is provisional: pass it to `diagnose`.
    """
    start_at(x, beta, work)
    reach = 0.0
    for iteration in range(_MAX_ITERATIONS):
        _derivatives(y, weight, probit, work)
        # A step that moves no predictor by more than 1 always raises the likelihood. A longer
        # one does if the likelihood, being concave, is still rising at its end.
        if reach > 1.0 and not dot(work.residual, work.change) >= 0:
            retreat(beta, work)
            logistic_odds(work.eta, work.one, work.zero)
            reach *= 0.5
            continue
        reach = newton_step(x, work)
        if reach < 0:
            break
        if iteration == 0 and not probit:
            reach *= _lengthen_first_step(weight, work)
        take_step_with_odds(beta, reach, work)
        if reach < tolerance:
            return UNPROVEN if max_abs(work.eta) > (6.0 if probit else 25.0) else OK
    return NO_CONVERGENCE


@kernel
def diagnose(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, provisional: int, work: Workspace
) -> int:
    """The final status of a fit, from the rank of the design and the exact overlap test."""
    if provisional == OK:
        return OK
    if not factor_gram(x, weight, work.factor):
        return SINGULAR
    # Smoothed responses lie strictly between 0 and 1, where a maximum always exists.
    smoothed = False
    for i in range(y.size):
        smoothed |= weight[i] > 0 and 0 < y[i] < 1
    if not smoothed and separated(x, y, weight, work):
        return SEPARATION
    return OK if provisional == UNPROVEN else NO_CONVERGENCE


@kernel
def logit_information(x: np.ndarray, beta: np.ndarray, work: Workspace) -> None:
    """Set `work.eta` to the predictor at `beta`, and `work.curvature` to pi (1 - pi)."""
    predict(x, beta, work.eta)
    for i in range(x.shape[1]):
        one, zero = logistic(work.eta[i])
        work.curvature[i] = one * zero


@kernel
def weighted_sandwich(
    x: np.ndarray,
    weight: np.ndarray,
    square: bool,
    probit: bool,
    work: Workspace,
    covariance: np.ndarray,
) -> None:
    """The covariance at the fit in `work` for sum w (y - pi) x = 0, with w^2 in Q if `square`."""
    eta, curvature, variance = work.eta, work.curvature, work.variance
    if probit:
        for i in range(eta.size):
            curvature[i] = weight[i] * _mills(eta[i]) * _mills(-eta[i])
    else:
        for i in range(eta.size):
            one, zero = shares(work.one[i], work.zero[i])
            curvature[i] = weight[i] * one * zero
    for i in range(eta.size):
        variance[i] = curvature[i] * (weight[i] if square else 1.0)
    sandwich(x, x, work, covariance)
