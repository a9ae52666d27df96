"""The median and k-enhanced median estimators (Hobza, Pardo and Vajda).

Each response is smoothed by k uniforms, and the estimate is the local L1 fit of the smoothed
responses to their median function, which Nelder-Mead reaches from the ML estimate.
"""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from simstudy.core.fit import NO_CONVERGENCE, OK
from simstudy.core.fits import Fits
from simstudy.core.options import Count, Positive
from simstudy.core.sample import Samples
from simstudy.estimators.base import Estimator
from simstudy.estimators.basis import rebased
from simstudy.estimators.logistic.maximum_likelihood import ml_fits
from simstudy.estimators.logistic.median_loss import (
    Loss,
    blank_loss,
    draw_bits,
    exact_value,
    rough_error,
    rough_value,
    set_sample,
)
from simstudy.estimators.outputs import starting_from, with_errors, workspace_for
from simstudy.numerics.compile import inline, kernel
from simstudy.numerics.elementary import exp_negative
from simstudy.numerics.linalg import (
    add,
    back_substitute,
    copy,
    dot,
    factor_gram,
    fill,
    max_abs,
    predict,
    whiten,
)
from simstudy.numerics.normal_equations import sandwich
from simstudy.numerics.workspace import Workspace

# Lengths are in whitened coordinates, where 1 is a root mean square predictor of 1.
_SIMPLEX_STEP = 0.5
_TOLERANCE = 1e-5
_SAME_BASIN = 1e-2
_FLAT_BEYOND = 100.0
_MAX_RUNS = 10
_LEAST_GAIN = 1e-6
_UNIFORMS_AT_ONCE = 60_000  # which stay in the processor's cache
_RUNAWAY = "the fit ran away, to where it predicts nearly every row with certainty"


class _Simplex(NamedTuple):
    """Its p + 1 vertices, and then two trial points, as displacements from `start`.

    The search magnifies their rounding errors. Measured from the start, they are the same numbers
    whatever the covariates' units.
    """

    start: np.ndarray
    points: np.ndarray  # (p + 3, p)
    values: np.ndarray  # (p + 3,)
    exact: np.ndarray  # (p + 3,) False for a rough value
    centroid: np.ndarray
    beta: np.ndarray  # the start plus some displacement


def _blank_simplex(p: int) -> _Simplex:
    start, centroid, beta = np.zeros((3, p))
    points, values = np.zeros((p + 3, p)), np.zeros(p + 3)
    return _Simplex(start, points, values, np.zeros(p + 3, bool), centroid, beta)


@inline
def _locate(simplex: _Simplex, v: int) -> None:
    for j in range(simplex.beta.size):
        simplex.beta[j] = simplex.start[j] + simplex.points[v, j]


@inline
def _refine(loss: Loss, simplex: _Simplex, v: int) -> None:
    if not simplex.exact[v]:
        _locate(simplex, v)
        simplex.values[v], simplex.exact[v] = exact_value(loss, simplex.beta), True


@kernel
def _evaluate(loss: Loss, simplex: _Simplex, v: int, exactly: bool) -> None:
    """Give point v its value.

    The search uses only the order of the values, so rough ones lead it along the same path as long
    as any two that are too close to call are made exact.
    """
    values = simplex.values
    simplex.exact[v] = False
    if exactly:
        _refine(loss, simplex, v)
    else:
        _locate(simplex, v)
        values[v] = rough_value(loss, simplex.beta)
    for other in range(values.size):
        if other != v and abs(values[other] - values[v]) < rough_error(loss):
            _refine(loss, simplex, other)
            _refine(loss, simplex, v)


@inline
def _place(simplex: _Simplex, worst: int, length: float, v: int) -> None:
    """Put point v `length` times as far beyond the centroid as `worst` lies before it."""
    points, centroid = simplex.points, simplex.centroid
    for j in range(centroid.size):
        points[v, j] = centroid[j] + length * (centroid[j] - points[worst, j])


@inline
def _nelder_mead_step(loss: Loss, simplex: _Simplex, best: int) -> None:
    points, values, p = simplex.points, simplex.values, simplex.start.size
    worst, second_worst, reflected, trial = 0, best, p + 1, p + 2
    for v in range(p + 1):
        if values[v] >= values[worst]:
            worst = v
    fill(simplex.centroid, 0.0)
    for v in range(p + 1):
        if v != worst:
            second_worst = v if values[v] > values[second_worst] else second_worst
            add(simplex.centroid, 1.0 / p, points[v])
    close = values[worst] - values[best] < 2 * rough_error(loss)  # rough values would be wasted
    _place(simplex, worst, 1.0, reflected)
    _evaluate(loss, simplex, reflected, close)
    chosen = reflected
    if values[reflected] < values[best]:
        _place(simplex, worst, 2.0, trial)
        _evaluate(loss, simplex, trial, close)
        chosen = trial if values[trial] < values[reflected] else reflected
    elif values[reflected] >= values[second_worst]:
        _place(simplex, worst, 0.5 if values[reflected] < values[worst] else -0.5, trial)
        _evaluate(loss, simplex, trial, close)
        chosen = trial
        if values[trial] >= min(values[reflected], values[worst]):
            for v in range(p + 1):
                if v != best:
                    for j in range(p):
                        points[v, j] = 0.5 * (points[v, j] + points[best, j])
                    _evaluate(loss, simplex, v, close)
            return
    copy(points[chosen], points[worst])
    values[worst], simplex.exact[worst] = values[chosen], simplex.exact[chosen]
    values[reflected] = values[trial] = math.nan  # which is close to nothing


@kernel
def _run(
    loss: Loss,
    simplex: _Simplex,
    factor: np.ndarray,
    limit: float,
    restart: bool,
    displacement: np.ndarray,
) -> float:
    """One Nelder-Mead run from `displacement`; return the loss it gained, or NaN if it diverged.

    `simplex.beta` ends as the coefficients of the columns before they were whitened.
    """
    points, values, beta, p = simplex.points, simplex.values, simplex.beta, displacement.size
    fill(values, math.nan)
    for v in range(p + 1):
        copy(displacement, points[v])
        if v > 0:
            points[v, v - 1] += _SIMPLEX_STEP
        _evaluate(loss, simplex, v, restart and v == 0)
    initial = values[0]
    for _ in range(1000 * p):
        best, size = 0, 0.0
        for v in range(p + 1):
            if values[v] < values[best]:
                best = v
        for v in range(p + 1):
            for j in range(p):
                size = max(size, abs(points[v, j] - points[best, j]))
        copy(points[best], displacement)
        _locate(simplex, best)
        gain = initial - values[best]
        # A restart that has shrunk back onto its start need not polish that minimum again.
        tolerance = (
            _SAME_BASIN if restart and gain < _LEAST_GAIN else _TOLERANCE * (1 + max_abs(beta))
        )
        flat = dot(beta, beta) > _FLAT_BEYOND**2
        back_substitute(factor, beta)
        if flat or max_abs(beta) > limit:
            break
        if size < tolerance:
            return gain
        _nelder_mead_step(loss, simplex, best)
    return math.nan


@kernel
def _fit(
    x: np.ndarray,
    y: np.ndarray,
    bits: np.ndarray,
    limit: float,
    loss: Loss,
    simplex: _Simplex,
    work: Workspace,
    beta: np.ndarray,
    covariance: np.ndarray,
) -> int:
    k, n = loss.k, y.size
    whitened, displacement = work.block, work.step
    fill(work.curvature, 1.0 / n)
    factor_gram(x, work.curvature, work.factor)
    whiten(work.factor, x, whitened)
    set_sample(loss, whitened, y, bits)
    predict(x, beta, work.eta)
    for j in range(beta.size):
        simplex.start[j] = dot(whitened[j], work.eta) / n
    fill(displacement, 0.0)
    for run in range(_MAX_RUNS):
        gain = _run(loss, simplex, work.factor, limit, run > 0, displacement)
        if math.isnan(gain):
            return NO_CONVERGENCE
        if run > 0 and gain < _LEAST_GAIN:
            break
    copy(simplex.beta, beta)
    # Theorem 2.2, with the variance of a row's mean sign over its k uniforms in the middle.
    predict(x, beta, work.eta)
    for i in range(n):
        odds = exp_negative(abs(work.eta[i]))
        work.curvature[i] = odds * odds / (1 + odds)
        work.variance[i] = odds * odds * (odds + (1 - odds) / k)
    sandwich(x, x, work, covariance)
    return OK


@kernel
def _fit_all(
    x: np.ndarray,
    y: np.ndarray,
    bits: np.ndarray,
    limit: float,
    loss: Loss,
    simplex: _Simplex,
    work: Workspace,
    beta: np.ndarray,
    covariance: np.ndarray,
    status: np.ndarray,
) -> None:
    for r in range(len(x)):
        if status[r] == OK:
            status[r] = _fit(
                x[r], y[r], bits[r], limit, loss, simplex, work, beta[r], covariance[r]
            )


def _rows_in_doubt(samples: Samples, fits: Fits) -> np.ndarray:
    """A row counts as the odds on its less likely response: 1 at even chances, 0 when certain."""
    return np.exp(-np.abs(samples.linear_predictor(fits.estimate))).sum(axis=1)


def _flag_runaways(samples: Samples, fits: Fits) -> None:
    """Fail the fits that have become a step function, held only by the few rows on the step.

    The loss is bounded, so far from the data it is flat but for dents. An L1 fit passes through p
    rows wherever it is. ML shows how many more the data themselves leave in doubt.
    """
    rows, p = _rows_in_doubt(samples, fits), samples.x.shape[1]
    few = rows < np.minimum(2 * p, _rows_in_doubt(samples, ml_fits(samples)) / 4)
    for r in np.flatnonzero(few & (fits.status == OK)).tolist():
        fits.status[r], fits.messages[r] = NO_CONVERGENCE, _RUNAWAY


@Estimator
@rebased
def median(samples: Samples, k: Count = 1, limit: Positive = math.inf) -> Fits:
    """The median estimator: a local L1 fit to responses smoothed with uniform noise.

    Hobza, Pardo and Vajda add U(0, 1) to each response, and minimise the sum of the absolute
    differences from the median that the model gives to that sum. The estimate is random. It is the
    local minimum that Nelder-Mead reaches from ML, and fails where ML does.

    The loss is bounded, so the search can run away to a step function. With each row counted as
    the odds on its less likely response, such a fit leaves fewer than 2p rows in doubt, for p
    coefficients, and under a quarter as many as ML does. It has the status `no_convergence`.

    Args:
        k: Uniforms for each response. Larger k is less noisy, and less apt to run away.
        limit: A fit with a coefficient beyond this size has the status `no_convergence`. If
            finite, this replaces the test for a fit that has run away.

    Returns:
        A `Fit` with sandwich standard errors.

    Example:
        >>> from simstudy.estimators import median
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> median(list(dose) * 10, died * 10, k=50, seed=1).estimate.round(1)
        array([-3.5,  0.5])
    """
    _, p, n = samples.x.shape
    fits, work = starting_from(ml_fits(samples)), workspace_for(samples)
    loss, simplex = blank_loss(p, n, k), _blank_simplex(p)
    generators = samples.streams.in_turn("smoothing")
    count = math.ceil(_UNIFORMS_AT_ONCE / (k * n))
    for first in range(0, len(samples), count):
        some = slice(first, first + count)
        x, y, bits = samples.x[some], samples.y[some], draw_bits(islice(generators, count), k, n)
        beta, covariance, status = fits.estimate[some], fits.covariance[some], fits.status[some]
        _fit_all(x, y, bits, limit, loss, simplex, work, beta, covariance, status)
    if limit == math.inf:
        _flag_runaways(samples, fits)
    return with_errors(fits)
