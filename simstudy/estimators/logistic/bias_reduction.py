"""Firth's (1993) estimator, with the penalised profile limits of Heinze and Schemper (2002).

It maximises the log-likelihood plus half the log determinant of the information. The gradient is
the ML score of data in which each row has gained h / 2 successes and h / 2 failures, where h is
its leverage. The information of those data bounds the curvature, and is what the steps use.
"""

import math
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from simstudy.core.fit import NO_CONVERGENCE, OK, SINGULAR
from simstudy.core.fits import Fits
from simstudy.core.options import OpenProportion
from simstudy.core.sample import Samples
from simstudy.estimators.base import Estimator
from simstudy.estimators.basis import back_to_given, rebased
from simstudy.estimators.outputs import blank_fits, with_errors, workspace_for
from simstudy.numerics.compile import kernel
from simstudy.numerics.elementary import log_positive, logistic
from simstudy.numerics.linalg import (
    add,
    copy,
    dot,
    factor_gram,
    mahalanobis,
    max_abs,
    predict,
    project,
    scale,
    solve,
    total,
)
from simstudy.numerics.newton import logit_information, retreat, take_step
from simstudy.numerics.normal_equations import sandwich
from simstudy.numerics.workspace import Workspace, scratch

# Convergence is only linear, so a step must be smaller than Newton's method would need.
_TOLERANCE = 1e-9
_MAX_STEPS = 2000
_MAX_TRIALS = 100


class _Path(NamedTuple):
    """A point on the profile of the coefficient contrast'beta."""

    contrast: np.ndarray
    beta: np.ndarray
    direction: np.ndarray  # the move that raises that coefficient by 1 at the least cost


@kernel
def _evaluate(x: np.ndarray, y: np.ndarray, work: Workspace) -> float:
    """The objective at `work.eta`, with the multipliers of its gradient and of the curvature."""
    eta, residual, curvature, terms = work.eta, work.residual, work.curvature, work.variance
    for i in range(y.size):
        one, zero = logistic(eta[i])
        curvature[i], residual[i] = one * zero, y[i] * zero - (1 - y[i]) * one
        wrong_by = (1 - 2 * y[i]) * eta[i]
        terms[i] = log_positive(one if one > zero else zero) - (wrong_by if wrong_by > 0 else 0.0)
    if not factor_gram(x, curvature, work.factor):
        return -math.inf
    objective = total(terms)
    for j in range(len(x)):
        objective -= math.log(work.factor[j, j])
    mahalanobis(work.factor, x, work.block, terms)
    for i in range(y.size):
        leverage = curvature[i] * terms[i]
        residual[i] += leverage * (0.5 - y[i] + residual[i])
        curvature[i] *= 1 + leverage
    return objective


@kernel
def _allowed_share(work: Workspace) -> float:
    """How much of `work.change` may be taken at once, to keep out of the likelihood's flats."""
    return min(1.0, (3 + max_abs(work.eta)) / max_abs(work.change))


@kernel
def _climb(x: np.ndarray, y: np.ndarray, path: _Path, held: np.bool_, work: Workspace) -> float:
    """Maximise from `path.beta`, with the contrast `held` or free. Returns NaN on failure."""
    contrast, beta, direction = path
    predict(x, beta, work.eta)
    best = -math.inf
    for _ in range(_MAX_STEPS):
        objective = _evaluate(x, y, work)
        if objective < best - 1e-10 * (1 + abs(best)):
            retreat(beta, work)
            continue
        if objective == -math.inf or not factor_gram(x, work.curvature, work.factor):
            break
        best = objective
        project(x, work.residual, work.step)
        solve(work.factor, work.step)
        if held:
            copy(contrast, direction)
            solve(work.factor, direction)
            scale(direction, 1 / dot(contrast, direction))
            add(work.step, -dot(contrast, work.step), direction)
        predict(x, work.step, work.change)
        if max_abs(work.change) < _TOLERANCE * (1 + max_abs(work.eta)):
            return objective
        share = _allowed_share(work)
        scale(work.step, share)
        scale(work.change, share)
        take_step(beta, work)
    return math.nan


@kernel
def _fit_all(
    x: np.ndarray,
    y: np.ndarray,
    path: _Path,
    work: Workspace,
    beta: np.ndarray,
    covariance: np.ndarray,
    status: np.ndarray,
) -> None:
    for r in range(len(x)):
        copy(beta[r], path.beta)
        logit_information(x[r], path.beta, work)
        if not factor_gram(x[r], work.curvature, work.factor):
            status[r] = SINGULAR
        elif math.isnan(_climb(x[r], y[r], path, np.bool_(False), work)):
            status[r] = NO_CONVERGENCE
        else:
            copy(path.beta, beta[r])
            logit_information(x[r], path.beta, work)
            copy(work.curvature, work.variance)
            sandwich(x[r], x[r], work, covariance[r])


@kernel
def _profile_at(x: np.ndarray, y: np.ndarray, target: float, path: _Path, work: Workspace) -> float:
    """Follow the profile to where the coefficient is `target`, and return the objective there."""
    for _ in range(_MAX_TRIALS):
        gap = target - dot(path.contrast, path.beta)
        predict(x, path.direction, work.change)
        scale(work.change, gap)
        share = _allowed_share(work)
        add(path.beta, share * gap, path.direction)
        objective = _climb(x, y, path, np.bool_(True), work)
        if share == 1 or math.isnan(objective):
            return objective
    return math.nan


@kernel
def _return_to_peak(
    x: np.ndarray, y: np.ndarray, estimate: np.ndarray, path: _Path, work: Workspace
) -> float:
    copy(estimate, path.beta)
    return _climb(x, y, path, np.bool_(True), work)


@kernel
def _limit(
    x: np.ndarray,
    y: np.ndarray,
    estimate: np.ndarray,
    z: float,
    wald: float,
    path: _Path,
    work: Workspace,
) -> float:
    """Where the root of the likelihood ratio statistic is z, on the side of the offset `wald`.

    That root is nearly linear in the coefficient, which suits Newton's method, kept in a bracket.
    """
    peak = _return_to_peak(x, y, estimate, path, work)
    centre = dot(path.contrast, estimate)
    inside, outside, multiple = 0.0, math.inf, 1.0
    for _ in range(_MAX_TRIALS):
        fall = peak - _profile_at(x, y, centre + multiple * wald, path, work)
        if math.isnan(fall):
            break
        root = math.sqrt(2 * max(fall, 0.0))
        if root < z:
            inside = multiple
        else:
            outside = multiple
        if abs(root - z) < 1e-7 or outside - inside < 1e-9:
            return centre + multiple * wald
        predict(x, path.direction, work.change)
        multiple += (root - z) * root / (wald * dot(work.residual, work.change))
        if not inside < multiple < min(outside, 4 * inside + 1):
            multiple = min(2 * inside + 1, 0.5 * (inside + outside))
    return math.nan


@kernel
def _profile(
    x: np.ndarray,
    y: np.ndarray,
    estimate: np.ndarray,
    se: float,
    z: float,
    path: _Path,
    work: Workspace,
) -> tuple[float, float, float]:
    """One coefficient's limits, and the p-value of the likelihood ratio test that it is zero."""
    lower = _limit(x, y, estimate, z, -z * se, path, work)
    upper = _limit(x, y, estimate, z, z * se, path, work)
    fall = _return_to_peak(x, y, estimate, path, work) - _profile_at(x, y, 0.0, path, work)
    return lower, upper, math.erfc(math.sqrt(0.0 if fall < 0 else fall))


def _add_profiles(samples: Samples, fits: Fits, level: float, path: _Path) -> None:
    count, p, _ = samples.x.shape
    z, work = NormalDist().inv_cdf((1 + level) / 2), workspace_for(samples)
    contrasts = back_to_given(samples)
    errors = np.sqrt((contrasts @ fits.covariance * contrasts).sum(axis=2))
    found = np.full((3, count, p), np.nan)
    for r in np.flatnonzero(fits.status == OK).tolist():
        x, y, estimate = samples.x[r], samples.y[r], fits.estimate[r]
        for j in range(p):
            path.contrast[:] = contrasts[r, j]
            found[:, r, j] = _profile(x, y, estimate, errors[r, j], z, path, work)
    fits.lower, fits.upper, fits.p_value = found
    fits.level = np.full(len(fits), level)
    # Measures would put a Wald interval in the place of a missing limit.
    fits.status[(fits.status == OK) & np.isnan(found).any(axis=(0, 2))] = NO_CONVERGENCE


@Estimator
@rebased
def firth(
    samples: Samples, intervals: Literal["wald", "profile"] = "wald", level: OpenProportion = 0.95
) -> Fits:
    """Firth's (1993) bias-reduced estimator. It exists under separation.

    It maximises the log-likelihood plus half the log determinant of the information, which removes
    the bias of order 1/n from ML. It equals `brglmFit` in R.

    Args:
        intervals: "wald", or "profile" to add limits and p-values from the penalised likelihood
            ratio (Heinze and Schemper, 2002).
        level: The confidence level of the profile limits.

    Returns:
        A `Fit` with standard errors from the inverse information at the estimate. With profile
        intervals it also has `lower`, `upper` and `p_value`.

    Example:
        >>> from simstudy.estimators import firth
        >>> dose, died = [1, 2, 3, 4, 5, 6], [0, 0, 0, 1, 1, 1]  # separated
        >>> firth(dose, died).estimate.round(2)
        array([-3.95,  1.13])
    """
    fits, work, p = blank_fits(samples), workspace_for(samples), samples.x.shape[1]
    path = _Path(scratch(p), scratch(p), scratch(p))
    _fit_all(samples.x, samples.y, path, work, fits.estimate, fits.covariance, fits.status)
    if intervals == "profile":
        _add_profiles(samples, fits, level, path)
    return with_errors(fits)
