"""Bounded-influence estimators (Stefanski, 1983, Chapters III to V).

The invariant estimators bound sqrt(u'M^-1 u) and the others the length of M^-1 u, where u is a
row's covariates (Mallows) or its centred score (Krasker). Matrices here are means over the rows.
Lengths and traces are those of the user's coefficients, into which `back` turns the fitted ones.
"""

import math
from dataclasses import replace
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec import Meta

from simstudy.core.fit import NO_CONVERGENCE, OK
from simstudy.core.fits import Fits
from simstudy.core.options import NonNegative
from simstudy.core.sample import Samples
from simstudy.estimators.base import Estimator
from simstudy.estimators.basis import Basis, always_rebased, back_to_given, well_conditioned
from simstudy.estimators.logistic.maximum_likelihood import ml_fits
from simstudy.estimators.outputs import starting_from, with_errors, workspace_for
from simstudy.numerics.compile import allocating_kernel, kernel
from simstudy.numerics.elementary import cap_at_one, logistic
from simstudy.numerics.linalg import (
    add,
    copy,
    dot,
    factor_gram,
    fill,
    max_abs,
    predict,
    project,
    scale,
    solve,
    squared_lengths,
    total,
    whiten,
)
from simstudy.numerics.newton import logit_information
from simstudy.numerics.normal_equations import newton_step, sandwich
from simstudy.numerics.sorting import shell_sort
from simstudy.numerics.workspace import Workspace, workspace

BoundFactor = Annotated[float, Meta(gt=1)]
StepSize = Annotated[float, Meta(gt=0, le=1)]
Attenuation = Literal["none", "t_star"] | NonNegative

_TOLERANCE = 1e-7
_MAX_STEPS = 500
_MAX_INNER_STEPS = 2000


class _Rule(NamedTuple):
    invariant: bool
    bound_factor: float
    t_star: bool
    power: float
    step_size: float


@kernel
def _norms(
    u: np.ndarray, back: np.ndarray, invariant: bool, work: Workspace, out: np.ndarray
) -> None:
    """The size of each column of u in the metric of `work.factor`."""
    block, factor = work.block, work.factor
    whiten(factor, u, block)
    if not invariant:
        for j in range(len(u) - 1, -1, -1):
            scale(block[j], factor[j, j])
            for k in range(j):
                add(block[k], -factor[j, k], block[j])
        for j in range(len(u)):
            for k in range(j + 1, len(u)):
                add(block[j], back[j, k], block[k])
    squared_lengths(block, out)
    for i in range(out.size):
        out[i] = math.sqrt(out[i])


@kernel
def _trace_of_inverse(back: np.ndarray, work: Workspace) -> float:
    trace = 0.0
    for j in range(work.step.size):
        copy(back[j], work.step)
        solve(work.factor, work.step)
        trace += dot(back[j], work.step)
    return trace


@kernel
def _attenuate(eta: np.ndarray, rule: _Rule, t: np.ndarray) -> None:
    """t = (4F')^power, or t* [5.3.8-9]: 1/2 for logits beyond 3.5 or in the outer 5% by rank."""
    n = eta.size
    if rule.t_star:
        copy(eta, t)
        shell_sort(t)
        outer = min(math.ceil(0.05 * n - 1e-9), n - 1)
        low, high = max(t[outer], -3.5), min(t[n - 1 - outer], 3.5)
        for i in range(n):
            t[i] = 1.0 if low <= eta[i] <= high else 0.5
    elif rule.power > 0:
        for i in range(n):
            one, zero = logistic(eta[i])
            t[i] = (4 * one * zero) ** rule.power


@allocating_kernel
def _mallows(
    x: np.ndarray,
    y: np.ndarray,
    back: np.ndarray,
    rule: _Rule,
    work: Workspace,
    beta: np.ndarray,
    covariance: np.ndarray,
    weight: np.ndarray,
    influence: np.ndarray,
) -> float:
    """Solve [3.4.28-31] or [3.4.22-25] in place; return the realised bound, or NaN on failure."""
    p, n = x.shape
    t, allowance, density, norm = np.ones(n), np.empty(n), np.empty(n), np.empty(n)
    error = np.empty(n)
    for _ in range(_MAX_STEPS):
        predict(x, beta, work.eta)
        _attenuate(work.eta, rule, t)
        for i in range(n):
            one, zero = logistic(work.eta[i])
            density[i], error[i] = one * zero / n, y[i] - one
            allowance[i] = t[i] / max(one, zero)
            norm[i] = allowance[i] ** 2
        if not factor_gram(x, density, work.factor):
            break
        least = p if rule.invariant else _trace_of_inverse(back, work)
        bound = rule.bound_factor * math.sqrt(least / dot(density, norm))
        fill(weight, 1.0)
        for _ in range(_MAX_INNER_STEPS):
            _norms(x, back, rule.invariant, work, norm)
            for i in range(n):
                w = cap_at_one(bound * allowance[i] / norm[i])
                work.change[i], weight[i] = w - weight[i], w
                work.curvature[i], work.variance[i] = density[i] * w, density[i] * w * w
            if max_abs(work.change) < 1e-10:
                break
            if not factor_gram(x, work.variance if rule.invariant else work.curvature, work.factor):
                return math.nan
        for i in range(n):
            work.residual[i] = weight[i] * error[i] / n
            influence[i] = abs(error[i]) * weight[i] * norm[i] / bound  # [5.3.6-7]
        reach = newton_step(x, work)
        if reach < 0:
            break
        if reach < _TOLERANCE:
            scale(work.variance, 1 / n)
            sandwich(x, x, work, covariance)
            return bound
        add(beta, rule.step_size, work.step)
    return math.nan


@allocating_kernel
def _standardise_scores(
    x: np.ndarray,
    back: np.ndarray,
    beta: np.ndarray,
    bound: float,
    invariant: bool,
    centre: bool,
    work: Workspace,
    scores: np.ndarray,
    weight: np.ndarray,
) -> bool:
    """Solve [3.4.8-10] or [3.4.4-5] for C and M at `beta`.

    Every array covers 2n outcomes: each row with y = 0, then each with y = 1. `scores` ends as
    l - C, and `work` holds the multipliers of D and Q.
    """
    p, n = x.shape
    mass, eta, norm = np.empty(2 * n), np.empty(n), work.residual
    predict(x, beta, eta)
    for i in range(n):
        one, zero = logistic(eta[i])
        mass[i], mass[n + i] = zero / n, one / n
        for j in range(p):
            scores[j, i], scores[j, n + i] = -one * x[j, i], zero * x[j, i]
    fill(weight, 1.0)
    copy(mass, work.curvature)
    copy(mass, work.variance)
    for _ in range(_MAX_INNER_STEPS):
        if not factor_gram(scores, work.variance if invariant else work.curvature, work.factor):
            break
        _norms(scores, back, invariant, work, norm)
        for i in range(2 * n):
            w = cap_at_one(bound / norm[i])
            work.change[i], weight[i] = w - weight[i], w
            work.curvature[i], work.variance[i] = mass[i] * w, mass[i] * w * w
        if max_abs(work.change) < 1e-10:
            return True
        if centre:
            for j in range(p):
                mean = dot(scores[j], work.curvature) / total(work.curvature)
                for i in range(2 * n):
                    scores[j, i] -= mean
    return False


@allocating_kernel
def _krasker(
    x: np.ndarray,
    y: np.ndarray,
    back: np.ndarray,
    bound: float,
    rule: _Rule,
    centre: bool,
    iterated: bool,
    work: Workspace,
    beta: np.ndarray,
    covariance: np.ndarray,
    observed_weight: np.ndarray,
) -> int:
    """Step [4.3.2] from the Mallows estimate, once or until it settles. `work` has 2n rows."""
    p, n = x.shape
    scores, weight, change = np.empty((p, 2 * n)), np.empty(2 * n), np.empty(n)
    finished = False
    for _ in range(_MAX_STEPS):
        if not _standardise_scores(
            x, back, beta, bound, rule.invariant, centre, work, scores, weight
        ):
            break
        if finished:
            scale(work.variance, 1 / n)
            sandwich(scores, scores, work, covariance)
            return OK
        fill(work.residual, 0.0)
        for i in range(n):
            outcome = i + n * int(y[i])
            observed_weight[i] = weight[outcome]
            work.residual[outcome] = weight[outcome] / n
        if not factor_gram(scores, work.curvature, work.factor):
            break
        project(scores, work.residual, work.step)
        solve(work.factor, work.step)
        predict(x, work.step, change)
        add(beta, rule.step_size if iterated else 1.0, work.step)
        finished = not iterated or max_abs(change) < _TOLERANCE
    return NO_CONVERGENCE


@kernel
def _ml_variance_traces(
    given: np.ndarray, basis: Basis, beta: np.ndarray, work: Workspace, out: np.ndarray
) -> None:
    for r in range(len(given)):
        logit_information(given[r], beta[r], work)
        if factor_gram(basis.x[r], work.curvature, work.factor):
            out[r] = _trace_of_inverse(basis.back[r], work)


def trace_efficiency(samples: Samples, fits: Fits) -> np.ndarray:
    """[5.3.1]: the trace of the ML covariance over the estimator's, both at its own estimate."""
    basis, traces = well_conditioned(samples.x), np.full(len(samples), np.nan)
    _ml_variance_traces(samples.x, basis, fits.estimate, workspace_for(samples), traces)
    return traces / (fits.se**2).sum(axis=1)


def _rule(invariant: bool, bound_factor: float, attenuation: Attenuation, step: float) -> _Rule:
    power = 0.0 if isinstance(attenuation, str) else attenuation
    return _Rule(invariant, bound_factor, attenuation == "t_star", power, step)


def _solve_mallows(samples: Samples, rule: _Rule) -> Fits:
    fits, work = starting_from(ml_fits(samples)), workspace_for(samples)
    fits.weights, fits.influence = np.ones_like(samples.y), np.empty_like(samples.y)
    back, bound = back_to_given(samples), np.full(len(samples), np.nan)
    for r in np.flatnonzero(fits.status == OK).tolist():
        x, y, beta, covariance = samples.x[r], samples.y[r], fits.estimate[r], fits.covariance[r]
        weights, influence = fits.weights[r], fits.influence[r]
        bound[r] = _mallows(x, y, back[r], rule, work, beta, covariance, weights, influence)
    fits.status[(fits.status == OK) & np.isnan(bound)] = NO_CONVERGENCE
    fits.extra = {"bound": bound}
    return with_errors(fits)


@always_rebased
def _mallows_fits(samples: Samples, rule: _Rule) -> Fits:
    return samples.shared(_solve_mallows, rule)


@always_rebased
def _krasker_fits(samples: Samples, rule: _Rule, centre: bool, iterated: bool) -> Fits:
    start = samples.shared(_solve_mallows, rule)
    _, p, n = samples.x.shape
    fits, work, back = starting_from(start), workspace(p, 2 * n), back_to_given(samples)
    fits.weights, fits.extra = np.ones_like(samples.y), start.extra
    for r in np.flatnonzero(fits.status == OK).tolist():
        x, y, beta, covariance = samples.x[r], samples.y[r], fits.estimate[r], fits.covariance[r]
        bound, weights = start.extra["bound"][r], fits.weights[r]
        fits.status[r] = _krasker(
            x, y, back[r], bound, rule, centre, iterated, work, beta, covariance, weights
        )
    return with_errors(fits)


def _with_efficiency(samples: Samples, fits: Fits) -> Fits:
    extra = fits.extra | {"trace_efficiency": trace_efficiency(samples, fits)}
    return replace(fits, extra=extra)


@Estimator
def mallows(
    samples: Samples,
    bound_factor: BoundFactor = 1.5,
    invariant: bool = True,
    attenuation: Attenuation = "none",
    step_size: StepSize = 0.5,
) -> Fits:
    """Stefanski's Mallows-type estimator, with weights and normalised observed influence.

    It solves sum w (y - pi) x = 0, with w as large as a bound on the influence allows for either
    response (Stefanski, 1983, equations 3.4.22 to 3.4.31).

    Args:
        bound_factor: The bound, as a multiple of the least for which a solution can exist.
        invariant: Bound the self-standardised influence, rather than its Euclidean length. If
            False, the fit depends on the covariates' units, and a small `bound_factor` may leave
            no solution.
        attenuation: Tighten the bound for extreme logits. "t_star" halves it for those beyond 3.5
            or in the outer 5% at either end, a number multiplies it by (4 pi (1 - pi)) to that
            power, and "none" leaves it.
        step_size: The share of each scoring step taken. The source takes full steps, which can
            cycle between two points.

    Returns:
        A `Fit` with sandwich standard errors, `weights`, and each row's `influence` as a share of
        the bound. `extra` has the realised `bound`, and `trace_efficiency`: the trace of the ML
        covariance over this estimator's.

    Example:
        >>> from simstudy.estimators import mallows
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> fit = mallows(dose, died)
        >>> fit.estimate.round(2), fit.influence[:4].round(2)
        (array([-3.48,  0.53]), array([0.05, 0.09, 0.15, 0.86]))
    """
    rule = _rule(invariant, bound_factor, attenuation, step_size)
    return _with_efficiency(samples, _mallows_fits(samples, rule))


@Estimator
def krasker_welsch(
    samples: Samples,
    bound_factor: BoundFactor = 1.5,
    steps: Literal["one", "iterated"] = "one",
    centre: bool = True,
    attenuation: Attenuation = "none",
    step_size: StepSize = 0.5,
) -> Fits:
    """The Krasker-Welsch estimator, from the invariant Mallows fit and with its realised bound.

    It solves sum w (l - C) = 0, where l is a row's ML score, w shortens l - C to the bound in the
    self-standardised metric, and C keeps the fit consistent (Stefanski, 1983, equation 4.3.2).

    Args:
        bound_factor: The bound, as a multiple of the least for which a Mallows fit can exist.
        steps: "one" step from the Mallows fit, or "iterated" until convergence.
        centre: False holds the centring vector C at zero.
        attenuation, step_size: As for `mallows`.

    Returns:
        A `Fit` with sandwich standard errors, `weights`, and the `extra` of `mallows`.

    Example:
        >>> from simstudy.estimators import krasker_welsch
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> krasker_welsch(dose, died).estimate.round(2)
        array([-3.52,  0.54])
    """
    rule = _rule(True, bound_factor, attenuation, step_size)
    return _with_efficiency(samples, _krasker_fits(samples, rule, centre, steps == "iterated"))


@Estimator
def krasker(
    samples: Samples,
    bound_factor: BoundFactor = 2.0,
    steps: Literal["one", "iterated"] = "one",
    centre: bool = True,
    attenuation: Attenuation = "none",
    step_size: StepSize = 0.5,
) -> Fits:
    """Krasker's estimator: `krasker_welsch` without invariance, and with the same options.

    It bounds the Euclidean length of the influence (Stefanski, 1983), so the fit depends on the
    covariates' units, and a small `bound_factor` may leave no solution.

    Args:
        bound_factor: The bound, as a multiple of the least for which a Mallows fit can exist.
        steps: "one" step from the Mallows fit, or "iterated" until convergence.
        centre: False holds the centring vector C at zero.
        attenuation, step_size: As for `mallows`.

    Returns:
        A `Fit` with sandwich standard errors, `weights`, and the `extra` of `mallows`.

    Example:
        >>> from simstudy.estimators import krasker
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> krasker(dose, died).estimate.round(2)
        array([-3.6 ,  0.56])
    """
    rule = _rule(False, bound_factor, attenuation, step_size)
    return _with_efficiency(samples, _krasker_fits(samples, rule, centre, steps == "iterated"))
