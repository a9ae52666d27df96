"""Estimators that solve sum w(x'beta) (y - pi) x = 0 for a weight that is even in the predictor.

Every Fisher-consistent estimator that minimises a sum of functions of the rows' deviances has this
form. The loss is not convex, and the estimate is the local minimum reached by descent from ML.
"""

import math
from typing import NamedTuple

import numpy as np

from simstudy.core.fit import NO_CONVERGENCE, OK
from simstudy.core.fits import Fits
from simstudy.core.options import NonNegative, Positive
from simstudy.core.sample import Samples
from simstudy.estimators.base import Estimator
from simstudy.estimators.basis import rebased
from simstudy.estimators.logistic.maximum_likelihood import ml_fits
from simstudy.estimators.outputs import starting_from, with_errors, within_limit
from simstudy.numerics.compile import inline, kernel
from simstudy.numerics.elementary import exp_negative, log_positive, logistic
from simstudy.numerics.linalg import copy, dot, factor_gram, max_abs, predict, scale, total
from simstudy.numerics.newton import (
    TOLERANCE,
    retreat,
    start_at,
    take_step,
    weighted_sandwich,
)
from simstudy.numerics.normal_equations import newton_step
from simstudy.numerics.workspace import Workspace, workspace

POWER, BIANCO_YOHAI, CROUX_HAESBROECK, DENSITY_POWER, HUBER, TABULATED = range(6)
_MAX_ITERATIONS = 500
_USUAL_C = -math.log(0.03)
_TABLE_SCALE = 4.0
_UNDERFLOW = 1e-140


class Weighting(NamedTuple):
    """The function w: a family with its tuning constant, or its values at `table_nodes`."""

    family: int
    constant: float = 0.0
    table: np.ndarray = np.zeros(2, np.float32)


def table_nodes(cells: int) -> np.ndarray:
    """Values of |eta| from all but infinite down to 0, evenly spaced in 4 / (4 + |eta|)."""
    position = np.arange(cells + 1) / cells
    position[0] = 1e-15
    return _TABLE_SCALE / position - _TABLE_SCALE


@inline
def _bianco_yohai(t: float, c: float) -> tuple[float, float]:
    """rho' and rho'' at the half-deviance t."""
    return (1 - t / c if t < c else 0.0), (-1 / c if t < c else 0.0)


@inline
def _croux_haesbroeck(t: float, d: float) -> tuple[float, float]:
    """rho' and rho'' at the half-deviance t."""
    root = math.sqrt(t if t > d else d)
    slope = exp_negative(root)
    return slope, (-0.5 * slope / root if t > d else 0.0)


@inline
def _density_power(t: float, alpha: float) -> tuple[float, float]:
    """rho' and rho'' at the half-deviance t."""
    slope = exp_negative(alpha * t)
    return slope, -alpha * slope


@inline
def _outcomes(eta: float) -> tuple[float, float, float, float]:
    """The probabilities of the likelier and the rarer response, and minus their logarithms."""
    likelier, rarer = logistic(abs(eta))
    surprise = -log_positive(likelier)
    return likelier, rarer, surprise, surprise + abs(eta)


@inline
def _compensated(
    p: float, q: float, at_p: tuple[float, float], at_q: tuple[float, float]
) -> tuple[float, float]:
    """w = q rho'(-log p) + p rho'(-log q), and its derivative with respect to logit p."""
    slope = p * q * (at_q[0] - at_p[0]) - q * q * at_p[1] + p * p * at_q[1]
    return q * at_p[0] + p * at_q[0], slope


@inline
def _huber(eta: float, c: float) -> tuple[float, float]:
    """w = min(p, c sd) + min(q, c sd), which clips the Pearson residuals, and its derivative."""
    p, q = logistic(abs(eta))
    clip = c * math.sqrt(p * q)
    clip_slope = 0.5 * clip * (q - p)
    weight = (p if p < clip else clip) + (q if q < clip else clip)
    return weight, (p * q if p < clip else clip_slope) + (-p * q if q < clip else clip_slope)


@inline
def _interpolate(eta: float, table: np.ndarray) -> tuple[float, float]:
    """w from the straight line between two nodes, and its derivative."""
    cells = table.size - 1
    inverse = 1 / (_TABLE_SCALE + abs(eta))
    position = cells * _TABLE_SCALE * inverse
    cell = int(position) if position < cells else cells - 1
    rise = float(table[cell + 1]) - float(table[cell])
    return table[cell] + (position - cell) * rise, -rise * position * inverse


@kernel
def _weigh(weighting: Weighting, eta: np.ndarray, weight: np.ndarray, slope: np.ndarray) -> None:
    """w and its derivative with respect to |eta|. One loop a family, so that each vectorises."""
    family, constant, table = weighting
    if family == POWER:
        for i in range(eta.size):
            p, q, s, t = _outcomes(eta[i])
            weight[i] = exp_negative(constant * (s + t))
            slope[i] = weight[i] * constant * (q - p)
    elif family == BIANCO_YOHAI:
        for i in range(eta.size):
            p, q, s, t = _outcomes(eta[i])
            at_p, at_q = _bianco_yohai(s, constant), _bianco_yohai(t, constant)
            weight[i], slope[i] = _compensated(p, q, at_p, at_q)
    elif family == CROUX_HAESBROECK:
        for i in range(eta.size):
            p, q, s, t = _outcomes(eta[i])
            at_p, at_q = _croux_haesbroeck(s, constant), _croux_haesbroeck(t, constant)
            weight[i], slope[i] = _compensated(p, q, at_p, at_q)
    elif family == DENSITY_POWER:
        for i in range(eta.size):
            p, q, s, t = _outcomes(eta[i])
            at_p, at_q = _density_power(s, constant), _density_power(t, constant)
            weight[i], slope[i] = _compensated(p, q, at_p, at_q)
    elif family == HUBER:
        for i in range(eta.size):
            weight[i], slope[i] = _huber(eta[i], constant)
    else:
        for i in range(eta.size):
            weight[i], slope[i] = _interpolate(eta[i], table)


@kernel
def _ran_away(x: np.ndarray, information: np.ndarray, work: Workspace) -> bool:
    """Whether some coefficient rests only on rows whose terms have all but underflowed.

    The exponentials have a floor, on which a descent to infinity would seem to find a root.
    """
    counted = work.change
    for i in range(counted.size):
        counted[i] = 1.0 if information[i] > _UNDERFLOW else 0.0
    return total(counted) < counted.size and not factor_gram(x, counted, work.factor)


@kernel
def _descend(
    x: np.ndarray,
    y: np.ndarray,
    weighting: Weighting,
    limit: float,
    beta: np.ndarray,
    weight: np.ndarray,
    work: Workspace,
) -> int:
    """Damped Newton steps, and scoring steps wherever the loss is not locally convex."""
    eta, residual, curvature, expected = work.eta, work.residual, work.curvature, work.variance
    predict(x, beta, eta)
    first_slope = 0.0
    for _ in range(_MAX_ITERATIONS):
        _weigh(weighting, eta, weight, curvature)
        for i in range(y.size):
            one, zero = logistic(eta[i])
            error = y[i] * zero - (1 - y[i]) * one
            residual[i] = weight[i] * error
            expected[i] = weight[i] * one * zero
            curvature[i] = expected[i] - error * (curvature[i] if eta[i] > 0 else -curvature[i])
        # The slopes at the two ends of the last step show whether it overshot, without the
        # special functions that the loss itself would need.
        if first_slope > 0 and dot(residual, work.change) < -0.5 * first_slope:
            retreat(beta, work)
            first_slope *= 0.5
            continue
        if max_abs(beta) > limit:
            break
        reach = newton_step(x, work)
        if reach < 0:
            copy(expected, curvature)
            reach = newton_step(x, work)
        if reach < 0:
            break
        # Short steps keep the search from jumping over the nearest minimum.
        allowed = 0.25 * (math.sqrt(y.size) + math.sqrt(dot(eta, eta)))
        length = math.sqrt(dot(work.change, work.change))
        if length > allowed:
            scale(work.step, allowed / length)
            scale(work.change, allowed / length)
        first_slope = dot(residual, work.change)
        take_step(beta, work)
        if reach < TOLERANCE:
            return NO_CONVERGENCE if _ran_away(x, expected, work) else OK
    return NO_CONVERGENCE


@kernel
def _fit_all(
    x: np.ndarray,
    y: np.ndarray,
    weighting: Weighting,
    limit: float,
    work: Workspace,
    beta: np.ndarray,
    covariance: np.ndarray,
    weight: np.ndarray,
    status: np.ndarray,
) -> None:
    for r in range(len(x)):
        if status[r] == OK:
            status[r] = _descend(x[r], y[r], weighting, limit, beta[r], weight[r], work)
        if status[r] == OK:
            start_at(x[r], beta[r], work)
            weighted_sandwich(x[r], weight[r], True, False, work, covariance[r])


def descend_from(
    start: Fits, x: np.ndarray, y: np.ndarray, weighting: Weighting, limit: float
) -> Fits:
    """The local minima nearest to `start`, with their sandwich covariances."""
    fits, work = starting_from(start), workspace(*x.shape[1:])
    # These weights are small for every confident prediction, right or wrong, so they would
    # mislead as a diagnostic and are not returned.
    weights = np.empty_like(y)
    _fit_all(x, y, weighting, limit, work, fits.estimate, fits.covariance, weights, fits.status)
    return within_limit(with_errors(fits), limit)


def descend_from_ml(samples: Samples, weighting: Weighting, limit: float) -> Fits:
    return descend_from(ml_fits(samples), samples.x, samples.y, weighting, limit)


@Estimator
@rebased
def jones(samples: Samples, power: NonNegative = 0.25, limit: Positive = math.inf) -> Fits:
    """Jones's estimator, with weight (pi (1 - pi))^power (Stefanski, 1983, equation 3.3.19).

    It solves sum w (y - pi) x = 0, and so discounts the rows that are predicted with confidence.

    The loss is not convex. The estimate is the local minimum reached from ML, and fails where ML
    does.

    Args:
        power: 0 is ML, 1/2 is Morgenthaler's estimator and 1 is least squares.
        limit: A fit with a coefficient beyond this size has the status `no_convergence`.

    Returns:
        A `Fit` with sandwich standard errors.

    Example:
        >>> from simstudy.estimators import jones
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> jones(dose, died).estimate.round(2)
        array([-3.7 ,  0.56])
    """
    return descend_from_ml(samples, Weighting(POWER, power), limit)


@Estimator
@rebased
def morgenthaler(samples: Samples, limit: Positive = math.inf) -> Fits:
    """Morgenthaler's (1992) estimator, with weight sqrt(pi (1 - pi)).

    It solves sum w (y - pi) x = 0, the consistent form of a fit by least absolute deviations.

    The loss is not convex. The estimate is the local minimum reached from ML, and fails where ML
    does.

    Args:
        limit: A fit with a coefficient beyond this size has the status `no_convergence`.

    Returns:
        A `Fit` with sandwich standard errors.

    Example:
        >>> from simstudy.estimators import morgenthaler
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> morgenthaler(dose, died).estimate.round(2)
        array([-3.59,  0.54])
    """
    return descend_from_ml(samples, Weighting(POWER, 0.5), limit)


@Estimator
@rebased
def least_squares(samples: Samples, limit: Positive = math.inf) -> Fits:
    """The minimiser of the sum of (y - pi)^2.

    No row can add more than 1 to that sum, however badly it is predicted.

    The loss is not convex. The estimate is the local minimum reached from ML, and fails where ML
    does.

    Args:
        limit: A fit with a coefficient beyond this size has the status `no_convergence`.

    Returns:
        A `Fit` with sandwich standard errors.

    Example:
        >>> from simstudy.estimators import least_squares
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> least_squares(dose, died).estimate.round(2)
        array([-3.47,  0.51])
    """
    return descend_from_ml(samples, Weighting(POWER, 1.0), limit)


@Estimator
@rebased
def bianco_yohai(samples: Samples, c: Positive = _USUAL_C, limit: Positive = math.inf) -> Fits:
    """Bianco and Yohai's (1996) estimator, with rho(t) = t - t^2 / (2c) up to c.

    It minimises the sum of rho(t), where t = -log(the probability of the observed response), plus
    a term that makes the fit Fisher-consistent.

    The loss is not convex. The estimate is the local minimum reached from ML, and fails where ML
    does.

    Args:
        c: rho is constant beyond this. The default is -log(0.03), about 3.507.
        limit: A fit with a coefficient beyond this size has the status `no_convergence`.

    Returns:
        A `Fit` with sandwich standard errors.

    Example:
        >>> from simstudy.estimators import bianco_yohai
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> bianco_yohai(dose, died).estimate.round(2)
        array([-3.44,  0.52])
    """
    return descend_from_ml(samples, Weighting(BIANCO_YOHAI, c), limit)


@Estimator
@rebased
def croux_haesbroeck(samples: Samples, d: Positive = 0.5, limit: Positive = math.inf) -> Fits:
    """Croux and Haesbroeck's (2003) estimator, with rho'(t) = exp(-sqrt(max(t, d))).

    It is `bianco_yohai` with a rho that never stops rising, and has no covariate weights; for those
    see `weighted_bianco_yohai`. R's `BYlogreg` has the same loss, but empirical standard errors,
    and on real data often stops before the minimum.

    The loss is not convex. The estimate is the local minimum reached from ML, and fails where ML
    does.

    Args:
        d: rho is straight up to this. Larger values are closer to ML.
        limit: A fit with a coefficient beyond this size has the status `no_convergence`.

    Returns:
        A `Fit` with sandwich standard errors.

    Example:
        >>> from simstudy.estimators import croux_haesbroeck
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> croux_haesbroeck(dose, died).estimate.round(2)
        array([-3.66,  0.55])
    """
    return descend_from_ml(samples, Weighting(CROUX_HAESBROECK, d), limit)


@Estimator
@rebased
def density_power(samples: Samples, alpha: NonNegative = 0.5, limit: Positive = math.inf) -> Fits:
    """The minimum density power divergence estimator (Ghosh and Basu, 2016).

    Each row's score is weighted by the probability of its response to the power alpha, and centred
    to keep the fit consistent.

    The loss is not convex. The estimate is the local minimum reached from ML, and fails where ML
    does.

    Args:
        alpha: 0 is ML and 1 is least squares.
        limit: A fit with a coefficient beyond this size has the status `no_convergence`.

    Returns:
        A `Fit` with sandwich standard errors.

    Example:
        >>> from simstudy.estimators import density_power
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> density_power(dose, died).estimate.round(2)
        array([-3.56,  0.53])
    """
    return descend_from_ml(samples, Weighting(DENSITY_POWER, alpha), limit)
