"""Response smoothing and Pregibon's resistant fit, tuned by leave-one-out (Tutz, 2003).

Smoothing with strength lambda fits the responses (1 - lambda) y + lambda c, where c is the mean
response or 1/2. In the symmetric scheme the paper's alpha is lambda / 2.
"""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec import Meta

from simstudy.core.fit import NO_CONVERGENCE, OK
from simstudy.core.fits import Fits
from simstudy.core.options import Positive, Proportion
from simstudy.core.sample import Samples
from simstudy.estimators.base import Estimator
from simstudy.estimators.basis import rebased
from simstudy.estimators.logistic.maximum_likelihood import Stopping, ml_fits
from simstudy.estimators.logistic.smoothing_inference import add_inference
from simstudy.estimators.outputs import blank_fits, with_errors, workspace_for
from simstudy.numerics.compile import inline, kernel
from simstudy.numerics.elementary import cap_at_one, log_positive, logistic
from simstudy.numerics.glm_iteration import score_until_deviance_settles
from simstudy.numerics.linalg import copy, dot, factor_gram, fill, predict, total
from simstudy.numerics.newton import TOLERANCE, diagnose, newton
from simstudy.numerics.workspace import Workspace, scratch

Loss = Literal["kl", "squared", "l1"]
Scheme = Literal["mean_preserving", "symmetric"]
Strengths = Proportion | Annotated[tuple[Proportion, ...], Meta(min_length=1)]
Gammas = Positive | Annotated[tuple[Positive, ...], Meta(min_length=1)]

_LOSSES = ("kl", "squared", "l1")
_TENTHS = tuple(k / 10 for k in range(11))
# Newton's error after a step of this size is about 0.0004, too little to change a choice.
_FOLD_TOLERANCE = 0.03


class _Problem(NamedTuple):
    symmetric: bool
    glm_stopping: bool
    included: np.ndarray  # (n,) 0 for the row left out
    target: np.ndarray  # (n,) smoothed responses
    weight: np.ndarray  # (n,) resistance weights
    smoothed: np.ndarray  # (p,) the fit before resistance
    resistant: np.ndarray  # (p,)
    previous: np.ndarray  # (p,)


@kernel
def _solve(
    x: np.ndarray,
    weight: np.ndarray,
    as_glm: bool,
    tolerance: float,
    beta: np.ndarray,
    problem: _Problem,
    work: Workspace,
) -> int:
    if as_glm:
        score_until_deviance_settles(x, problem.target, weight, beta, work)
        return OK
    status = newton(x, problem.target, weight, False, tolerance, beta, work)
    return diagnose(x, problem.target, weight, status, work)


@inline
def _set_target(y: np.ndarray, strength: float, problem: _Problem) -> bool:
    """Smooth the responses; return whether the GLM stopping rule applies to the result."""
    centre = 0.5 if problem.symmetric else dot(y, problem.included) / total(problem.included)
    for i in range(y.size):
        problem.target[i] = y[i] + strength * (centre - y[i])
    return problem.glm_stopping and (strength == 0 or centre == 0 or centre == 1)


@kernel
def _resist(
    x: np.ndarray,
    y: np.ndarray,
    gamma: float,
    as_glm: bool,
    tolerance: float,
    problem: _Problem,
    work: Workspace,
) -> int:
    """From the smoothed fit, alternate weights min(1, sqrt(gamma / deviance)) and weighted fits."""
    beta, weight, eta = problem.resistant, problem.weight, work.eta
    copy(problem.smoothed, beta)
    if gamma == math.inf:
        return OK
    predict(x, beta, eta)
    for _ in range(50 if problem.glm_stopping else 1000):
        for i in range(y.size):
            deviance = abs(2 * log_positive(logistic((2 * y[i] - 1) * eta[i])[0]))
            weight[i] = problem.included[i] * cap_at_one(math.sqrt(gamma / deviance))
        copy(beta, problem.previous)
        before = dot(eta, eta)
        copy(eta, work.variance)
        status = _solve(x, weight, as_glm, tolerance, beta, problem, work)
        if status != OK:
            return status
        if problem.glm_stopping:  # the paper's rule, on the coefficients
            moved = _squared_gap(beta, problem.previous)
            settled = moved <= 1e-8 * dot(problem.previous, problem.previous)
        else:
            settled = _squared_gap(eta, work.variance) <= min(tolerance**2, 1e-8) * (before + 1)
        if settled:
            return OK
    return OK if problem.glm_stopping else NO_CONVERGENCE


@kernel
def _squared_gap(a: np.ndarray, b: np.ndarray) -> float:
    gap = 0.0
    for i in range(a.size):
        gap += (a[i] - b[i]) ** 2
    return gap


@kernel
def _add_fold(
    x: np.ndarray,
    y: np.ndarray,
    left_out: int,
    strengths: np.ndarray,
    gammas: np.ndarray,
    problem: _Problem,
    work: Workspace,
    losses: np.ndarray,
) -> None:
    """Add one held-out row's three losses for every pair of tuning constants."""
    fill(problem.smoothed, 0.0)
    # From the strongest smoothing down, each fit is a warm start for the next.
    for s in range(strengths.size - 1, -1, -1):
        as_glm = _set_target(y, strengths[s], problem)
        start = _solve(
            x, problem.included, as_glm, _FOLD_TOLERANCE, problem.smoothed, problem, work
        )
        for g in range(gammas.size):
            status = start
            if status == OK:
                status = _resist(x, y, gammas[g], as_glm, _FOLD_TOLERANCE, problem, work)
            eta = 0.0
            for j in range(len(x)):
                eta += problem.resistant[j] * x[j, left_out]
            right, wrong = logistic((2 * y[left_out] - 1) * eta)
            # A fold that cannot be fitted rules its constants out, unless it fails for all.
            penalty = 0.0 if status == OK else 1e6
            losses[0, s, g] += penalty or -math.log(right)
            losses[1, s, g] += penalty or wrong * wrong
            losses[2, s, g] += penalty or wrong
        if start != OK:
            fill(problem.smoothed, 0.0)


@kernel
def _cross_validate_all(
    x: np.ndarray,
    y: np.ndarray,
    strengths: np.ndarray,
    gammas: np.ndarray,
    problem: _Problem,
    work: Workspace,
    losses: np.ndarray,
) -> None:
    for r in range(len(x)):
        for i in range(y.shape[1]):
            problem.included[i] = 0.0
            if factor_gram(x[r], problem.included, work.factor):
                _add_fold(x[r], y[r], i, strengths, gammas, problem, work, losses[r])
            problem.included[i] = 1.0


@kernel
def _fit_all(
    x: np.ndarray,
    y: np.ndarray,
    strength: np.ndarray,
    gamma: np.ndarray,
    problem: _Problem,
    work: Workspace,
    beta: np.ndarray,
    weight: np.ndarray,
    status: np.ndarray,
) -> None:
    for r in range(len(x)):
        fill(problem.smoothed, 0.0)
        fill(problem.weight, 1.0)
        as_glm = _set_target(y[r], strength[r], problem)
        status[r] = _solve(
            x[r], problem.included, as_glm, TOLERANCE, problem.smoothed, problem, work
        )
        if status[r] == OK:
            status[r] = _resist(x[r], y[r], gamma[r], as_glm, TOLERANCE, problem, work)
        copy(problem.resistant, beta[r])
        copy(problem.weight, weight[r])


def _problem(samples: Samples, scheme: Scheme, stopping: Stopping) -> _Problem:
    _, p, n = samples.x.shape
    arrays = [scratch(n) for _ in range(3)] + [scratch(p) for _ in range(3)]
    arrays[0].fill(1.0)
    return _Problem(scheme == "symmetric", stopping == "glm", *arrays)


def _held_out_losses(
    samples: Samples,
    strengths: tuple[float, ...],
    gammas: tuple[float, ...],
    scheme: Scheme,
    stopping: Stopping,
) -> np.ndarray:
    """(sample, loss, strength, gamma). Folds whose design loses rank are left out."""
    losses = np.zeros((len(samples), len(_LOSSES), len(strengths), len(gammas)))
    if len(strengths) * len(gammas) > 1:
        problem, work = _problem(samples, scheme, stopping), workspace_for(samples)
        grids = np.array(strengths), np.array(gammas)
        _cross_validate_all(samples.x, samples.y, *grids, problem, work, losses)
    return losses


def _tuned_fits(
    samples: Samples,
    strength: Strengths,
    gamma: Gammas,
    loss: Loss,
    scheme: Scheme,
    stopping: Stopping,
) -> Fits:
    strengths, gammas = (tuple(np.unique(grid).tolist()) for grid in (strength, gamma))
    losses = samples.shared(_held_out_losses, strengths, gammas, scheme, stopping)
    losses = losses[:, _LOSSES.index(loss)].reshape(len(samples), -1)
    best_strength, best_gamma = np.divmod(losses.argmin(axis=1), len(gammas))
    chosen = np.take(strengths, best_strength), np.take(gammas, best_gamma)
    fits = blank_fits(samples)
    fits.weights = np.empty_like(samples.y)
    _fit_all(
        *(samples.x, samples.y, *chosen, _problem(samples, scheme, stopping)),
        *(workspace_for(samples), fits.estimate, fits.weights, fits.status),
    )
    fits.extra = {"strength": chosen[0], "gamma": chosen[1]}
    return fits


@Estimator
@rebased
def smoothing(
    samples: Samples,
    strength: Strengths = _TENTHS,
    loss: Loss = "kl",
    scheme: Scheme = "mean_preserving",
    correct_bias: bool = False,
    stopping: Stopping = "exact",
) -> Fits:
    """Tutz's response smoothing, with the sandwich standard errors of his Section 8.

    Tutz (2003) fits the responses (1 - lambda) y + lambda c. That shrinks the slopes, and gives an
    estimate under separation.

    The standard errors treat the strength as fixed, and are too large when it is strong. The
    intervals undercover because of the shrinkage: at n = 200, a 95% interval for a slope covers
    0.87 to 0.88 of the time, and 0.95 with `correct_bias` (beta = (0, 1, 1), 1,000 replications).

    Args:
        strength: lambda, or the values among which exact leave-one-out chooses, at a cost that
            grows as n^2. Ties go to the smallest. Default: 0, 0.1, ..., 1.
        loss: What leave-one-out minimises: "kl" for Kullback-Leibler, "squared" or "l1" error.
        scheme: c is the mean response if "mean_preserving", and 1/2 if "symmetric".
        correct_bias: Subtract the first-order bias. This needs the ML estimate to exist.
        stopping: "exact" or "glm", as for `ml`. It matters where lambda is 0.

    Returns:
        A `Fit` with standard errors, and the chosen `strength` in `extra`.

    Example:
        >>> from simstudy.estimators import smoothing
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> fit = smoothing(dose, died)
        >>> fit.estimate.round(2), float(fit.extra["strength"])
        (array([-2.09,  0.32]), 0.3)
    """
    fits = _tuned_fits(samples, strength, math.inf, loss, scheme, stopping)
    fits.weights = None
    del fits.extra["gamma"]
    add_inference(samples, fits, scheme == "symmetric", ml_fits(samples) if correct_bias else None)
    return with_errors(fits)


@Estimator
@rebased
def pregibon(samples: Samples, gamma: Positive = 1.345**2, stopping: Stopping = "exact") -> Fits:
    """Pregibon's (1982) resistant fit. It is not consistent, and has no standard errors.

    From the ML fit, it alternates weights min(1, sqrt(gamma / deviance)) and weighted fits.

    Args:
        gamma: Deviances above this are tapered to grow as their square root. The default is
            1.345^2, about 1.809.
        stopping: "exact", or "glm" as for `ml`, which also accepts the 50th cycle of reweighting as
            the result.

    Returns:
        A `Fit` with the last cycle's `weights`.

    Example:
        >>> from simstudy.estimators import pregibon
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> fit = pregibon(dose, died)
        >>> fit.estimate.round(2), fit.weights[:4].round(2)
        (array([-4.66,  0.7 ]), array([1.  , 1.  , 1.  , 0.67]))
    """
    fits = _tuned_fits(samples, 0.0, gamma, "kl", "symmetric", stopping)
    fits.extra = {}
    return fits


@Estimator
@rebased
def resistant_smoothing(
    samples: Samples,
    strength: Strengths = _TENTHS,
    gamma: Gammas = 1.345**2,
    loss: Loss = "kl",
    scheme: Scheme = "symmetric",
    stopping: Stopping = "exact",
) -> Fits:
    """Pregibon's iteration on smoothed responses, with weights from the raw ones.

    Tutz (2003) joins `smoothing` to `pregibon`, to resist both separation and outlying responses.
    It has no standard errors.

    Args:
        strength, loss, scheme: As for `smoothing`, but the default scheme is "symmetric".
        gamma: As for `pregibon`, or the values among which leave-one-out chooses.
        stopping: As for `pregibon`.

    Returns:
        A `Fit` with `weights`, and the chosen `strength` and `gamma` in `extra`.

    Example:
        >>> from simstudy.estimators import resistant_smoothing
        >>> dose, died = [1, 2, 3, 4, 5, 6], [0, 0, 0, 1, 1, 1]  # separated
        >>> resistant_smoothing(dose, died, strength=0.1).estimate.round(2)
        array([-6.95,  1.99])
    """
    return _tuned_fits(samples, strength, gamma, loss, scheme, stopping)
