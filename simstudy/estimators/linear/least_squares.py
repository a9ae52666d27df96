"""Ordinary least squares, and what the robust estimators share with it."""

from typing import Literal

import numpy as np

from simstudy.core.fit import SINGULAR
from simstudy.core.fits import Fits
from simstudy.core.notes import add_notes
from simstudy.core.sample import Samples
from simstudy.estimators.base import LinearEstimator
from simstudy.estimators.basis import rebased
from simstudy.estimators.outputs import blank_fits, with_errors, workspace_for
from simstudy.numerics.compile import inline, kernel
from simstudy.numerics.linalg import (
    add,
    copy,
    dot,
    factor_gram,
    fill,
    mahalanobis,
    project,
    solve,
)
from simstudy.numerics.normal_equations import sandwich
from simstudy.numerics.workspace import Workspace

_CLASSICAL = -1
_HC = {"classical": _CLASSICAL, "hc0": 0, "hc1": 1, "hc2": 2, "hc3": 3}
_FULL_LEVERAGE = 1 - 1e-10


@inline
def residuals(x: np.ndarray, y: np.ndarray, beta: np.ndarray, out: np.ndarray) -> None:
    """out = y - x'beta, two columns at a time. An odd first column is taken alone."""
    odd = beta.size % 2
    first = beta[0] if odd else 0.0
    for i in range(y.size):
        out[i] = y[i] - first * x[0, i]
    for j in range(odd, beta.size, 2):
        a, b = beta[j], beta[j + 1]
        for i in range(y.size):
            out[i] -= a * x[j, i] + b * x[j + 1, i]


@kernel
def fit_least_squares(x: np.ndarray, y: np.ndarray, beta: np.ndarray, work: Workspace) -> bool:
    """Says whether x has full rank. Leaves `work.residual`, and X'X in `work.factor`."""
    fill(work.curvature, 1.0)
    if not factor_gram(x, work.curvature, work.factor):
        return False
    fill(beta, 0.0)
    copy(y, work.residual)
    for _ in range(2):  # the second pass wins back the digits that the normal equations lose
        project(x, work.residual, work.step)
        solve(work.factor, work.step)
        add(beta, 1.0, work.step)
        residuals(x, y, beta, work.residual)
    return True


@kernel
def scaled_inverse(factor: np.ndarray, multiple: float, out: np.ndarray) -> None:
    """out = multiple (LL')^-1."""
    for j in range(len(out)):
        fill(out[j], 0.0)
        out[j, j] = multiple
        solve(factor, out[j])


def with_t_errors(fits: Fits, samples: Samples) -> Fits:
    """Standard errors on n - p degrees of freedom. Without any, there are no errors."""
    _, p, n = samples.x.shape
    fits.df = np.full(fits.estimate.shape, n - p if n > p else np.nan, float)
    if n <= p:
        fits.covariance[:] = np.nan
    return with_errors(fits)


@kernel
def _consistent_variances(x: np.ndarray, kind: int, work: Workspace) -> None:
    """Each row's squared residual, inflated as HC0, HC1, HC2 or HC3 has it."""
    p, n = x.shape
    leverage = work.eta
    mahalanobis(work.factor, x, work.block, leverage)
    for i in range(n):
        share = 1 - leverage[i] if leverage[i] < _FULL_LEVERAGE else np.nan
        deflation = (1.0, 1 - p / n, share, share * share)[kind]
        work.variance[i] = work.residual[i] ** 2 / deflation


@kernel
def _fit_all(
    x: np.ndarray,
    y: np.ndarray,
    kind: int,
    work: Workspace,
    beta: np.ndarray,
    scale: np.ndarray,
    covariance: np.ndarray,
    status: np.ndarray,
) -> None:
    _, p, n = x.shape
    for r in range(len(x)):
        if not fit_least_squares(x[r], y[r], beta[r], work):
            status[r] = SINGULAR
            continue
        variance = dot(work.residual, work.residual) / (n - p) if n > p else np.nan
        scale[r] = np.sqrt(variance)
        if kind == _CLASSICAL:
            scaled_inverse(work.factor, variance, covariance[r])
        else:
            _consistent_variances(x[r], kind, work)
            sandwich(x[r], x[r], work, covariance[r])


@LinearEstimator
@rebased
def ols(
    samples: Samples, covariance: Literal["classical", "hc0", "hc1", "hc2", "hc3"] = "classical"
) -> Fits:
    """Ordinary least squares.

    Tests and intervals use t on n - p degrees of freedom, and `extra["scale"]` is the residual
    standard deviation. With an intercept alone, it is the mean.

    Args:
        covariance: "classical" takes the errors to have one variance. The others are sandwiches
            (MacKinnon and White, 1985) in which a row's variance is its squared residual, divided
            by 1 for "hc0", by 1 - p/n for "hc1", by 1 - h for "hc2" and by (1 - h)^2 for "hc3",
            where h is its leverage. The last two give no errors if a row has leverage 1.

    Example:
        >>> from simstudy.estimators import ols
        >>> fit = ols("y ~ x", data={"x": [1, 2, 3, 4, 5], "y": [2, 4, 5, 4, 5]}, covariance="hc3")
        >>> fit.estimate.round(2), fit.se.round(2)
        (array([2.2, 0.6]), array([1.69, 0.43]))
    """
    fits, scale = blank_fits(samples), np.zeros(len(samples))
    x, y, work = samples.x, samples.y, workspace_for(samples)
    _fit_all(x, y, _HC[covariance], work, fits.estimate, scale, fits.covariance, fits.status)
    fits.extra["scale"] = scale
    if covariance in ("hc2", "hc3"):
        undefined = np.flatnonzero(np.isnan(fits.covariance[:, 0, 0])).tolist()
        note = f"A row has leverage 1, which leaves {covariance.upper()} errors undefined."
        add_notes(fits, dict.fromkeys(undefined, note))
    return with_t_errors(fits, samples)
