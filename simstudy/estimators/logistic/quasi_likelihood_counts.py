"""Cantoni and Ronchetti's (2001) estimator for grouped counts.

It clips the Pearson residual of a whole group, so unlike ML it differs from the fit to the trials.
"""

import numpy as np
from scipy.special import gammaln, log_expit

from simstudy.core.fits import Fits
from simstudy.core.sample import Samples
from simstudy.core.status import NO_CONVERGENCE, OK
from simstudy.estimators.logistic.maximum_likelihood import ml_fits
from simstudy.estimators.outputs import starting_from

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
