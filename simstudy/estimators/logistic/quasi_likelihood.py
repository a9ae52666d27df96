"""Cantoni and Ronchetti's (2001) robust quasi-likelihood estimator.

It solves sum (psi(r) - E psi(r)) sd x = 0, where r = (y - pi) / sd is the Pearson residual and psi
is Huber's function. For a binary response that is a weighted score equation.
"""

import math

import numpy as np

from simstudy.core.fits import Fits
from simstudy.core.options import Positive
from simstudy.core.sample import Samples
from simstudy.core.status import OK
from simstudy.estimators.base import Estimator
from simstudy.estimators.basis import rebased
from simstudy.estimators.logistic.weighted_score import HUBER, Weighting, descend_from_ml
from simstudy.estimators.outputs import with_errors, within_limit, workspace_for
from simstudy.numerics.compile import kernel
from simstudy.numerics.elementary import cap_at_one, logistic
from simstudy.numerics.linalg import add, predict, project, solve
from simstudy.numerics.normal_equations import sandwich
from simstudy.numerics.workspace import Workspace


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
        from simstudy.estimators.logistic.quasi_likelihood_counts import (
            fit_counts,  # SciPy loads slowly
        )

        fits = fit_counts(samples, samples.extra["binomial_group"], c)
        return within_limit(with_errors(fits), limit)
    fits = descend_from_ml(samples, Weighting(HUBER, c), limit)
    fits.weights, work = np.ones_like(samples.y), workspace_for(samples)
    x, y = samples.x, samples.y
    _infer_all(x, y, c, fits.estimate, fits.status, work, fits.covariance, fits.weights)
    return with_errors(fits)
