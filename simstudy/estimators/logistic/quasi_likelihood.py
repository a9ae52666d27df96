"""Cantoni and Ronchetti's (2001) robust quasi-likelihood estimator.

It solves sum (psi(r) - E psi(r)) sd x = 0, where r = (y - pi) / sd is the Pearson residual and psi
is Huber's function. For a binary response that is a weighted score equation.
"""

import math

import numpy as np
from scipy.special import gammaln, log_expit

from simstudy.core.fit import NO_CONVERGENCE, OK
from simstudy.core.fits import Fits
from simstudy.core.options import Positive
from simstudy.core.sample import Samples
from simstudy.estimators.base import Estimator
from simstudy.estimators.basis import rebased
from simstudy.estimators.logistic.maximum_likelihood import ml_fits
from simstudy.estimators.logistic.weighted_score import HUBER, Weighting, descend_from_ml
from simstudy.estimators.outputs import starting_from, with_errors, within_limit, workspace_for
from simstudy.numerics.compile import kernel
from simstudy.numerics.elementary import cap_at_one, logistic
from simstudy.numerics.linalg import add, predict, project, solve
from simstudy.numerics.normal_equations import sandwich
from simstudy.numerics.workspace import Workspace

# It clips the Pearson residual of a whole group, so unlike ML it differs from the fit to the
# trials.

_TOLERANCE = 1e-10
_MAX_STEPS = 1000


class _Binomials:
    """Groups of trials, with every count of successes that each could have had."""

    def __init__(self, x: np.ndarray, y: np.ndarray, labels: np.ndarray) -> None:
        # A trial that a contamination has moved no longer belongs to its group.
        keys, self.member = np.unique(np.vstack([labels, x]), return_inverse=True, axis=1)
        self.x, self.sizes = keys[1:], np.bincount(self.member)
        self.successes = np.bincount(self.member, y)
        self._group = np.repeat(np.arange(len(self.sizes)), self.sizes + 1)
        self._ones = np.arange(len(self._group)) - np.searchsorted(self._group, self._group)
        self._zeros = self.sizes[self._group] - self._ones
        arrangements = gammaln(self._ones + self._zeros + 1)
        self._log_choices = arrangements - gammaln(self._ones + 1) - gammaln(self._zeros + 1)

    def moments(self, beta: np.ndarray, c: float) -> tuple[np.ndarray, ...]:
        """Each group's residual r and deviation sd, and the means of psi, psi r and psi^2."""
        eta, group = beta @ self.x, self._group
        log_one, log_zero = log_expit(eta), log_expit(-eta)
        mean, sd = self.sizes * np.exp(log_one), np.sqrt(self.sizes * np.exp(log_one + log_zero))
        mass = np.exp(
            self._log_choices + self._ones * log_one[group] + self._zeros * log_zero[group]
        )
        possible = (self._ones - mean[group]) / sd[group]
        psi = np.clip(possible, -c, c)
        means = (np.bincount(group, mass * psi * factor) for factor in (1, possible, psi))
        return (self.successes - mean) / sd, sd, *means


def _solve(groups: _Binomials, c: float, fits: Fits, r: int) -> int:
    """Fisher scoring for sample r, from the estimate that `fits` holds."""
    x, beta = groups.x, fits.estimate[r]
    for _ in range(_MAX_STEPS):
        residual, sd, centre, slope, square = groups.moments(beta, c)
        try:
            bread = np.linalg.inv((x * slope * sd**2) @ x.T)
        except np.linalg.LinAlgError:
            break
        step = bread @ (x @ ((np.clip(residual, -c, c) - centre) * sd))
        if not np.isfinite(step).all():
            break
        beta += step
        if np.abs(step @ x).max() < _TOLERANCE:
            bias = x @ (centre * sd)
            meat = (x * square * sd**2) @ x.T - np.outer(bias, bias) / len(sd)
            fits.covariance[r] = bread @ meat @ bread
            fits.weights[r] = (c / np.maximum(np.abs(residual), c))[groups.member]
            return OK
    return NO_CONVERGENCE


def fit_counts(samples: Samples, labels: list[np.ndarray], c: float) -> Fits:
    """`labels` has each sample's group for each of its trials."""
    fits = starting_from(ml_fits(samples))
    fits.weights = np.ones_like(samples.y)
    with np.errstate(all="ignore"):
        for r in np.flatnonzero(fits.status == OK).tolist():
            fits.status[r] = _solve(_Binomials(samples.x[r], samples.y[r], labels[r]), c, fits, r)
    return fits


@kernel
def _infer_all(
    x: np.ndarray,
    y: np.ndarray,
    c: float,
    beta: np.ndarray,
    status: np.ndarray,
    work: Workspace,
    covariance: np.ndarray,
    weight: np.ndarray,
) -> None:
    """The weights psi(r) / r, and the covariance as the paper and `glmrob` define it.

    Its middle matrix centres the terms psi(r) sd x on their mean over all rows, rather than each
    on its own expectation, so it is a little larger than that of the other weighted scores.
    """
    n = y.shape[1]
    for r in range(len(x)):
        if status[r] != OK:
            continue
        predict(x[r], beta[r], work.eta)
        for i in range(n):
            one, zero = logistic(work.eta[i])
            clip = c * math.sqrt(one * zero)
            up, down = (zero if zero < clip else clip), (one if one < clip else clip)
            work.curvature[i] = (up + down) * one * zero
            work.variance[i] = one * up * up + zero * down * down
            work.residual[i] = one * up - zero * down
            weight[r, i] = cap_at_one(clip / (zero if y[r, i] > 0.5 else one))
        sandwich(x[r], x[r], work, covariance[r])
        project(x[r], work.residual, work.step)
        solve(work.factor, work.step)
        for j in range(work.step.size):
            add(covariance[r, j], -work.step[j] / n, work.step)


@Estimator
@rebased
def mqle(samples: Samples, c: Positive = 1.345, limit: Positive = math.inf) -> Fits:
    """Cantoni and Ronchetti's (2001) estimator, with the defaults of `glmrob` in R.

    This robust quasi-likelihood solves sum (psi(r) - E psi(r)) sd x = 0, where r = (y - pi) / sd is
    the Pearson residual and psi is Huber's function. The estimate is the root reached from ML, and
    fails where ML does. Of grouped counts it clips each group's residual, and not each trial's.

    It equals `glmrob` run to convergence. At its default accuracy, that can stop about 0.001
    standard errors short.

    Args:
        c: Pearson residuals are clipped at this size. The covariates get no weights.
        limit: A fit with a coefficient beyond this size has the status `no_convergence`.

    Returns:
        A `Fit` with sandwich standard errors, and psi(r) / r in `weights`.

    Example:
        >>> from simstudy.estimators import mqle
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> fit = mqle(dose, died)
        >>> fit.estimate.round(2), fit.weights[:4].round(2)
        (array([-3.59,  0.53]), array([1.  , 1.  , 1.  , 0.65]))
    """
    if "binomial_group" in samples.extra:
        from simstudy.estimators.logistic.quasi_likelihood import (
            fit_counts,  # SciPy loads slowly
        )

        fits = fit_counts(samples, samples.extra["binomial_group"], c)
        return within_limit(with_errors(fits), limit)
    fits = descend_from_ml(samples, Weighting(HUBER, c), limit)
    fits.weights, work = np.ones_like(samples.y), workspace_for(samples)
    x, y = samples.x, samples.y
    _infer_all(x, y, c, fits.estimate, fits.status, work, fits.covariance, fits.weights)
    return with_errors(fits)
