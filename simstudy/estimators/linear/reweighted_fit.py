"""Iteratively reweighted least squares: the step, when to stop, and the exact fit."""

import math

import numpy as np

from simstudy.core.fits import Fits
from simstudy.core.notes import add_notes
from simstudy.core.sample import Samples
from simstudy.estimators.basis import typical
from simstudy.estimators.linear.least_squares import residuals
from simstudy.numerics.compile import inline, kernel
from simstudy.numerics.linalg import add, copy, dot, factor_gram, project, solve
from simstudy.numerics.workspace import Workspace

MAX_ITERATIONS = 5000
# Steps are measured on the fitted values and against the scale, so units do not matter.
_TOLERANCE = 1e-8
# As a share of a typical response, residuals below this are rounding errors.
_ROUNDING = 1e-12
_LEEWAY = 1000  # for a row of an exact fit that is far from the typical ones

_EXACT_FIT = (
    "At least half of the rows lie exactly on a fit, whose scale and standard errors are then 0."
)


def rounding_of(samples: Samples) -> np.ndarray:
    """For each sample, the size up to which a residual counts as zero."""
    return _ROUNDING * typical(samples.y)[:, 0]


@kernel
def reweighted_step(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, beta: np.ndarray, work: Workspace
) -> float:
    """Move `beta` and `work.residual` to the weighted least-squares fit.

    Returns the weighted root mean square of the change in the fitted values. A column that the
    weights make collinear keeps its coefficient.
    """
    gradient = work.basis
    for i in range(y.size):
        work.change[i] = weight[i] * work.residual[i]
    project(x, work.change, gradient)
    factor_gram(x, weight, work.factor)
    copy(gradient, work.step)
    solve(work.factor, work.step)
    add(beta, 1.0, work.step)
    residuals(x, y, beta, work.residual)
    return math.sqrt(abs(dot(gradient, work.step)) / y.size)


@inline
def has_settled(step: float, previous: float, scale: float, rounding: float) -> bool:
    """Whether the step is negligible, or is as small as rounding lets it become."""
    return step <= _TOLERANCE * scale or previous <= step <= rounding


@kernel
def exact_weights(residual: np.ndarray, rounding: float, weight: np.ndarray) -> None:
    """At a scale of 0, the rows on the fit have weight 1 and the others none."""
    for i in range(residual.size):
        weight[i] = abs(residual[i]) <= _LEEWAY * rounding


def note_exact_fits(fits: Fits) -> None:
    add_notes(fits, dict.fromkeys(np.flatnonzero(fits.extra["scale"] == 0).tolist(), _EXACT_FIT))
