"""Maximum likelihood, and the weighted fit on which most other estimators build."""

import math
from typing import Any, Literal

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.fit import NO_CONVERGENCE, OK
from simstudy.core.fits import Fits
from simstudy.core.options import Link, Positive
from simstudy.core.sample import Samples
from simstudy.core.streams import Streams
from simstudy.estimators.base import Estimator
from simstudy.estimators.basis import rebased, well_conditioned
from simstudy.estimators.outputs import blank_fits, with_errors, within_limit, workspace_for
from simstudy.estimators.validation import check_binary
from simstudy.numerics.compile import kernel
from simstudy.numerics.glm_iteration import score_until_deviance_settles
from simstudy.numerics.newton import TOLERANCE, diagnose, newton, weighted_sandwich
from simstudy.numerics.overlap import separated
from simstudy.numerics.workspace import Workspace, workspace

Stopping = Literal["exact", "glm"]


@kernel
def _fit_all(
    x: np.ndarray,
    y: np.ndarray,
    weight: np.ndarray,
    probit: bool,
    square: bool,
    work: Workspace,
    beta: np.ndarray,
    covariance: np.ndarray,
    status: np.ndarray,
) -> None:
    for r in range(len(x)):
        status[r] = newton(x[r], y[r], weight[r], probit, TOLERANCE, beta[r], work)
        if status[r] != NO_CONVERGENCE:
            weighted_sandwich(x[r], weight[r], square, probit, work, covariance[r])


@kernel
def _score_all(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, work: Workspace, beta: np.ndarray
) -> None:
    for r in range(len(x)):
        score_until_deviance_settles(x[r], y[r], weight, beta[r], work)


def weighted_fits(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, link: Link = "logit", square: bool = True
) -> Fits:
    """Solve sum w (y - pi) x = 0 from zero. Weights that are NaN give the status "singular"."""
    fits = Fits.blank(*x.shape[:2])
    work = workspace(*x.shape[1:])
    _fit_all(
        x, y, weight, link == "probit", square, work, fits.estimate, fits.covariance, fits.status
    )
    for r in np.flatnonzero(fits.status != OK).tolist():
        fits.status[r] = diagnose(x[r], y[r], weight[r], int(fits.status[r]), work)
    return with_errors(fits)


def _unweighted(samples: Samples, link: Link) -> Fits:
    return weighted_fits(samples.x, samples.y, np.ones_like(samples.y), link)


def ml_fits(samples: Samples, link: Link = "logit") -> Fits:
    """The ML fits, computed once for all the estimators that start from them. Read only."""
    return samples.shared(_unweighted, link)


@Estimator
@rebased
def ml(
    samples: Samples, link: Link = "logit", stopping: Stopping = "exact", limit: Positive = math.inf
) -> Fits:
    """Maximum likelihood, with an exact test for complete and quasi-complete separation.

    It solves sum (y - pi) x = 0 for the logit link. Where a hyperplane separates the responses no
    maximum exists (Albert and Anderson, 1984), and the status is `separation`.

    Args:
        link: "logit" or "probit".
        stopping: "exact", or "glm" for the iterate at which a GLM routine stops, even where no
            maximum exists. That is for the logit link only, and has no standard errors.
        limit: A fit with a coefficient beyond this size has the status `no_convergence`.

    Returns:
        A `Fit` with standard errors from the expected information.

    Example:
        >>> from simstudy.estimators import ml
        >>> dose, died = range(1, 13), [0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1]
        >>> fit = ml(dose, died)
        >>> fit.estimate.round(2), fit.se.round(2)
        (array([-3.85,  0.59]), array([2.2 , 0.32]))
        >>> ml([1, 2, 3, 4], [0, 0, 1, 1]).status
        'separation'
    """
    if stopping == "exact":
        return within_limit(ml_fits(samples, link), limit)
    if link != "logit":
        raise StudyError("stopping=glm is available for the logit link only")
    fits = blank_fits(samples)
    ones = np.ones(samples.y.shape[1])
    _score_all(samples.x, samples.y, ones, workspace_for(samples), fits.estimate)
    return within_limit(fits, limit)


def overlaps(x: Any, y: Any = None, *, data: Any = None, intercept: bool = True) -> bool:
    """Whether no hyperplane separates the responses, not even with points on it.

    For a design of full rank this is exactly when the ML estimate exists (Albert and Anderson,
    1984). A linear program decides it, so no fit is needed.

    Args:
        x: The covariates as an array or a data frame, a formula, or a `Sample`.
        y: The responses, each 0 or 1, or the name of their column in `x`.
        data: The data frame of a formula.
        intercept: Add a column of ones if `x` has none.

    Returns:
        False under complete or quasi-complete separation, and otherwise True.

    Example:
        >>> from simstudy.estimators import overlaps
        >>> overlaps([1, 2, 3, 4], [0, 1, 0, 1])
        True
        >>> overlaps([1, 2, 2, 3], [0, 0, 1, 1])  # the responses meet only at x = 2
        False
    """
    from simstudy.estimators.direct.inputs import read_inputs

    samples = Samples.stack([read_inputs(x, y, intercept, data=data).sample], Streams("", [0]))
    check_binary(samples)
    columns, ones = well_conditioned(samples.x).x[0], np.ones_like(samples.y[0])
    return not separated(columns, samples.y[0], ones, workspace_for(samples))
