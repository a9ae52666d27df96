"""The median and k-enhanced median estimators (Hobza, Pardo and Vajda).

Each response is smoothed by k uniforms, and the estimate is the local L1 fit of the smoothed
responses to their median function, which Nelder-Mead reaches from the ML estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from simstudy.core.fits import Fits
from simstudy.core.options import Count, Positive
from simstudy.core.sample import Samples
from simstudy.core.status import NO_CONVERGENCE, OK
from simstudy.estimators.base import Estimator
from simstudy.estimators.basis import rebased
from simstudy.estimators.logistic.maximum_likelihood import ml_fits
from simstudy.estimators.logistic.median_loss import (
    Loss,
    blank_loss,
    draw_bits,
    evaluate,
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
from simstudy.numerics.newton import sandwich
from simstudy.numerics.workspace import Workspace

# Lengths are in whitened coordinates, where 1 is a root mean square predictor of 1.
_SIMPLEX_STEP = 0.5
_TOLERANCE = 1e-5
_SAME_BASIN = 1e-2
_FLAT_BEYOND = 100.0
_MAX_RUNS = 10
_LEAST_GAIN = 1e-6
_RUNAWAY = "the fit ran away, to where it predicts nearly every row with certainty"


class _Simplex(NamedTuple):
    """Its vertices are displacements from `start`.

    The search magnifies their rounding errors. Measured from the start, they are the same numbers
    whatever the covariates' units.
    """

    start: np.ndarray
    vertices: np.ndarray  # (p + 1, p)
    values: np.ndarray  # (p + 1,)
    centroid: np.ndarray
    trial: np.ndarray
    other: np.ndarray
    point: np.ndarray  # the start plus some displacement


def _blank_simplex(p: int) -> _Simplex:
    start, centroid, trial, other, point = np.zeros((5, p))
    return _Simplex(start, np.zeros((p + 1, p)), np.zeros(p + 1), centroid, trial, other, point)


@inline
def _locate(simplex: _Simplex, displacement: np.ndarray) -> None:
    for j in range(displacement.size):
        simplex.point[j] = simplex.start[j] + displacement[j]


@kernel
def _value(loss: Loss, simplex: _Simplex, displacement: np.ndarray) -> float:
    _locate(simplex, displacement)
    return evaluate(loss, simplex.point)


@kernel
def _try(loss: Loss, simplex: _Simplex, worst: int, length: float, out: np.ndarray) -> float:
    """Evaluate the point that lies `length` times as far beyond the centroid as `worst` before."""
    for j in range(out.size):
        out[j] = simplex.centroid[j] + length * (simplex.centroid[j] - simplex.vertices[worst, j])
    return _value(loss, simplex, out)


@kernel
def _nelder_mead_step(loss: Loss, simplex: _Simplex, best: int) -> None:
    vertices, values, point = simplex.vertices, simplex.values, simplex.trial
    p = point.size
    worst, second_worst = 0, -math.inf
    for v in range(p + 1):
        if values[v] >= values[worst]:
            worst = v
    fill(simplex.centroid, 0.0)
    for v in range(p + 1):
        if v != worst:
            second_worst = max(second_worst, values[v])
            add(simplex.centroid, 1.0 / p, vertices[v])
    value = _try(loss, simplex, worst, 1.0, point)
    if value < values[best]:
        expanded = _try(loss, simplex, worst, 2.0, simplex.other)
        if expanded < value:
            point, value = simplex.other, expanded
    elif value >= second_worst:
        to_beat = min(value, values[worst])
        value = _try(loss, simplex, worst, 0.5 if value < values[worst] else -0.5, point)
        if value >= to_beat:
            for v in range(p + 1):
                if v != best:
                    for j in range(p):
                        vertices[v, j] = 0.5 * (vertices[v, j] + vertices[best, j])
                    values[v] = _value(loss, simplex, vertices[v])
            return
    copy(point, vertices[worst])
    values[worst] = value


@kernel
def _run(
    loss: Loss,
    simplex: _Simplex,
    factor: np.ndarray,
    limit: float,
    restart: bool,
    displacement: np.ndarray,
) -> float:
    """One Nelder-Mead run from `displacement`; return the loss it gained, or NaN if it diverged."""
    vertices, values, point = simplex.vertices, simplex.values, simplex.point
    p = point.size
    for v in range(p + 1):
        copy(displacement, vertices[v])
        if v > 0:
            vertices[v, v - 1] += _SIMPLEX_STEP
        values[v] = _value(loss, simplex, vertices[v])
    initial = values[0]
    for _ in range(1000 * p):
        best, size = 0, 0.0
        for v in range(p + 1):
            if values[v] < values[best]:
                best = v
        for v in range(p + 1):
            for j in range(p):
                size = max(size, abs(vertices[v, j] - vertices[best, j]))
        copy(vertices[best], displacement)
        _locate(simplex, displacement)
        copy(point, simplex.other)
        back_substitute(factor, simplex.other)
        if max_abs(simplex.other) > limit or dot(point, point) > _FLAT_BEYOND**2:
            break
        gain = initial - values[best]
        # A restart that has shrunk back onto its start need not polish that minimum again.
        tolerance = (
            _SAME_BASIN if restart and gain < _LEAST_GAIN else _TOLERANCE * (1 + max_abs(point))
        )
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
    k, n = bits.shape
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
    copy(simplex.point, beta)
    back_substitute(work.factor, beta)
    # Theorem 2.2, with the variance of a row's mean sign over its k uniforms in the middle.
    predict(x, beta, work.eta)
    for i in range(n):
        odds = exp_negative(abs(work.eta[i]))
        work.curvature[i] = odds * odds / (1 + odds)
        work.variance[i] = odds * odds * (odds + (1 - odds) / k)
    sandwich(x, x, work, covariance)
    return OK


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
    generators = samples.streams.generators("smoothing")
    for r in np.flatnonzero(fits.status == OK).tolist():
        x, y, bits = samples.x[r], samples.y[r], draw_bits(generators[r], k, n)
        beta, covariance = fits.estimate[r], fits.covariance[r]
        fits.status[r] = _fit(x, y, bits, limit, loss, simplex, work, beta, covariance)
    if limit == math.inf:
        _flag_runaways(samples, fits)
    return with_errors(fits)
