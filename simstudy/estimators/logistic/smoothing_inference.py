"""The sandwich covariance and bias correction for response smoothing (Tutz, 2003, Section 8)."""

import numpy as np

from simstudy.core.fit import OK
from simstudy.core.fits import Fits
from simstudy.core.sample import Samples
from simstudy.numerics.compile import kernel
from simstudy.numerics.elementary import logistic
from simstudy.numerics.linalg import (
    add,
    copy,
    factor_gram,
    fill,
    mahalanobis,
    project,
    solve,
    total,
)
from simstudy.numerics.newton import logit_information
from simstudy.numerics.normal_equations import sandwich
from simstudy.numerics.workspace import Workspace, workspace


@kernel
def _errors(
    x: np.ndarray,
    strength: float,
    symmetric: bool,
    beta: np.ndarray,
    work: Workspace,
    covariance: np.ndarray,
) -> None:
    """Equation (6), with the factor (1 - 2 alpha) squared as in the paper's appendix.

    In the mean-preserving scheme each response also enters the score through the mean response.
    """
    logit_information(x, beta, work)
    copy(work.curvature, work.variance)
    for j in range(len(x)):
        fill(work.block[j], 0.0 if symmetric else strength * total(x[j]) / x.shape[1])
        add(work.block[j], 1 - strength, x[j])
    sandwich(x, work.block, work, covariance)


@kernel
def _correct(
    x: np.ndarray,
    strength: float,
    centre: float,
    ml: np.ndarray,
    beta: np.ndarray,
    work: Workspace,
    covariance: np.ndarray,
) -> None:
    """Subtract F^-1 sum lambda (c - pi) x, with pi from ML, and add var(pi) to the sandwich."""
    logit_information(x, ml, work)
    factor_gram(x, work.curvature, work.factor)
    mahalanobis(work.factor, x, work.block, work.variance)
    for i in range(x.shape[1]):
        work.variance[i] *= work.curvature[i] ** 2
        work.residual[i] = strength * (centre - logistic(work.eta[i])[0])
    logit_information(x, beta, work)
    add(work.variance, 1.0, work.curvature)
    factor_gram(x, work.curvature, work.factor)
    project(x, work.residual, work.step)
    solve(work.factor, work.step)
    add(beta, -1.0, work.step)
    sandwich(x, x, work, covariance)


def add_inference(samples: Samples, fits: Fits, symmetric: bool, ml: Fits | None) -> None:
    """Fill in the covariances, after correcting the bias if the ML fits are given."""
    work = workspace(*samples.x.shape[1:])
    if ml is not None:
        fits.status = np.where(fits.status == OK, ml.status, fits.status)
    for r in np.flatnonzero(fits.status == OK).tolist():
        x, strength = samples.x[r], fits.extra["strength"][r]
        beta, covariance = fits.estimate[r], fits.covariance[r]
        if ml is None:
            _errors(x, strength, symmetric, beta, work, covariance)
        else:
            centre = 0.5 if symmetric else samples.y[r].mean()
            _correct(x, strength, centre, ml.estimate[r], beta, work, covariance)
        # At full strength the slopes cannot vary, and rounding may leave a variance below zero.
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
