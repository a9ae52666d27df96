"""Maximum likelihood for Poisson regression with the log link."""

import math
from typing import Literal

import numpy as np

from simstudy.core.fit import NO_CONVERGENCE, OK, SEPARATION, SINGULAR
from simstudy.core.fits import Fits
from simstudy.core.notes import add_notes
from simstudy.core.sample import Samples
from simstudy.estimators.base import PoissonEstimator
from simstudy.estimators.basis import rebased
from simstudy.estimators.linear.least_squares import scaled_inverse, with_t_errors
from simstudy.estimators.outputs import blank_fits, with_errors, workspace_for
from simstudy.numerics.compile import kernel
from simstudy.numerics.linalg import dot, factor_gram, fill, predict
from simstudy.numerics.newton import retreat, take_step
from simstudy.numerics.normal_equations import newton_step, sandwich
from simstudy.numerics.overlap import separated
from simstudy.numerics.workspace import Workspace, workspace

_CLASSICAL, _QUASI, _SANDWICH = range(3)
_COVARIANCES = {"classical": _CLASSICAL, "quasi": _QUASI, "hc0": _SANDWICH}
_TOLERANCE = 1e-7  # of a step's largest effect on a predictor
_MAX_ITERATIONS = 200
_NOT_COUNTS = "Some responses are not whole numbers, and were fitted as if they were counts."


@kernel
def _newton(x: np.ndarray, y: np.ndarray, beta: np.ndarray, work: Workspace) -> bool:
    """Says whether it converged. If so, `work` holds the means as curvatures, and their factor."""
    reach = np.inf
    fill(work.change, 0.0)
    for _ in range(_MAX_ITERATIONS):
        predict(x, beta, work.eta)
        for i in range(y.size):
            work.curvature[i] = math.exp(work.eta[i])
            work.residual[i] = y[i] - work.curvature[i]
        # A step that moves no predictor by more than 1 always raises the likelihood. A longer
        # one does if the likelihood, being concave, is still rising at its end.
        if reach > 1.0 and not 0 <= dot(work.residual, work.change) < np.inf:
            retreat(beta, work)
            reach *= 0.5
            continue
        if reach < _TOLERANCE:
            return factor_gram(x, work.curvature, work.factor)
        reach = newton_step(x, work)
        if reach < 0:
            break
        take_step(beta, work)
    return False


@kernel
def _fit_all(
    x: np.ndarray,
    y: np.ndarray,
    kind: int,
    work: Workspace,
    beta: np.ndarray,
    dispersion: np.ndarray,
    covariance: np.ndarray,
    status: np.ndarray,
) -> None:
    _, p, n = x.shape
    for r in range(len(x)):
        if not _newton(x[r], y[r], beta[r], work):
            status[r] = NO_CONVERGENCE
            continue
        pearson = 0.0
        for i in range(n):
            work.variance[i] = work.residual[i] ** 2
            pearson += work.variance[i] / work.curvature[i] if work.variance[i] else 0.0
        dispersion[r] = pearson / (n - p) if n > p else np.nan
        if kind == _SANDWICH:
            sandwich(x[r], x[r], work, covariance[r])
        else:
            scaled_inverse(work.factor, dispersion[r] if kind == _QUASI else 1.0, covariance[r])


def _why_failed(x: np.ndarray, y: np.ndarray) -> int:
    """No maximum exists if the predictor can fall at some counts of 0, and stay at all the others.

    That is the separation of 0/1 responses, if each positive count is taken as both a 0 and a 1.
    """
    if not factor_gram(x, np.ones(len(y)), workspace(*x.shape).factor):
        return SINGULAR
    both = np.ascontiguousarray(np.concatenate([x, x[:, y > 0]], axis=1))
    ones = np.arange(both.shape[1]) >= len(y)
    apart = separated(both, ones.astype(float), np.ones(len(ones)), workspace(*both.shape))
    return SEPARATION if apart else NO_CONVERGENCE


@PoissonEstimator
@rebased
def poisson_ml(
    samples: Samples, covariance: Literal["classical", "quasi", "hc0"] = "classical"
) -> Fits:
    """Maximum likelihood for Poisson regression, in which log E(y) = x'beta.

    Where no maximum exists, as when a level has only counts of 0, the status is "separation".
    `extra["dispersion"]` is Pearson's statistic over n - p. With an intercept alone, it estimates
    the log of the mean.

    Args:
        covariance: "classical" takes the variance to equal the mean. "quasi" multiplies that by
            the dispersion, and uses t on n - p degrees of freedom, as R's `quasipoisson` does.
            "hc0" is the sandwich, which assumes nothing about the variance.

    Example:
        >>> from simstudy.estimators import poisson_ml
        >>> fit = poisson_ml([0, 0, 0, 1, 1, 1], [1, 2, 3, 4, 6, 8])
        >>> fit.summary().table["rate_ratio"].round(2).tolist()
        [2.0, 3.0]
    """
    x, y = samples.x, samples.y
    fits, dispersion = blank_fits(samples), np.zeros(len(samples))
    outputs = fits.estimate, dispersion, fits.covariance, fits.status
    _fit_all(x, y, _COVARIANCES[covariance], workspace_for(samples), *outputs)
    for r in np.flatnonzero(fits.status != OK).tolist():
        fits.status[r] = _why_failed(x[r], y[r])
    fits.extra["dispersion"] = dispersion
    fractional = np.flatnonzero((y != np.rint(y)).any(axis=1)).tolist()
    add_notes(fits, dict.fromkeys(fractional, _NOT_COUNTS))
    return with_t_errors(fits, samples) if covariance == "quasi" else with_errors(fits)
