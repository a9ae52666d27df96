"""The iterate at which a GLM routine stops, whether or not a maximum exists.

Tutz's (2003) "maximum likelihood" on separated samples is this number, so his tables depend on
the starting values and the stopping rule below.
"""

import numpy as np

from simstudy.numerics.compile import kernel
from simstudy.numerics.elementary import log_positive, logistic
from simstudy.numerics.linalg import factor_gram, predict, project, solve, total
from simstudy.numerics.workspace import Workspace

_TOLERANCE = 1e-4
_MAX_ITERATIONS = 50
_LARGEST_PREDICTOR = 36.04  # -log of the machine epsilon


@kernel
def _linearise(y: np.ndarray, weight: np.ndarray, work: Workspace) -> float:
    """Set up the least-squares problem at `work.eta`, and return the deviance there."""
    eta, residual, curvature, deviance = work.eta, work.residual, work.curvature, work.change
    for i in range(y.size):
        clipped = eta[i] if eta[i] < _LARGEST_PREDICTOR else _LARGEST_PREDICTOR
        one, zero = logistic(clipped if clipped > -_LARGEST_PREDICTOR else -_LARGEST_PREDICTOR)
        curvature[i] = weight[i] * one * zero
        residual[i] = weight[i] * (one * zero * eta[i] + (zero if y[i] > 0.5 else -one))
        deviance[i] = -2 * weight[i] * log_positive(one if y[i] > 0.5 else zero)
    return total(deviance)


@kernel
def score_until_deviance_settles(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, beta: np.ndarray, work: Workspace
) -> None:
    """Fisher scoring on 0/1 responses from a cold start. Collinear columns get coefficient 0."""
    for i in range(y.size):
        work.eta[i] = (2 * y[i] - 1) * log_positive(2 * weight[i] + 1)
    previous = _linearise(y, weight, work)
    for _ in range(_MAX_ITERATIONS):
        factor_gram(x, work.curvature, work.factor)
        project(x, work.residual, beta)
        solve(work.factor, beta)
        predict(x, beta, work.eta)
        deviance = _linearise(y, weight, work)
        if abs(deviance - previous) < _TOLERANCE * (deviance + 0.1):
            break
        previous = deviance
