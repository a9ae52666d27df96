"""The two weighted problems that an iteration solves in every pass.

At a hundred rows, most of a pass goes to waiting for one small result after another. So a line,
which has two coefficients and is the commonest design, is solved by elimination in registers.
"""

import numpy as np

from simstudy.numerics.compile import inline, kernel, reduction
from simstudy.numerics.linalg import (
    COLLINEAR,
    factor_gram,
    mahalanobis,
    max_abs,
    predict,
    project,
    solve,
)
from simstudy.numerics.workspace import Workspace


@reduction
def _sums(
    x: np.ndarray, weight: np.ndarray, values: np.ndarray
) -> tuple[float, float, float, float, float]:
    """For two columns u and v, the sums of weight times uu, uv and vv, and of values times each."""
    uu = uv = vv = along_u = along_v = 0.0
    for i in range(weight.size):
        u, v = x[0, i], x[1, i]
        uu, uv, vv = uu + weight[i] * u * u, uv + weight[i] * u * v, vv + weight[i] * v * v
        along_u, along_v = along_u + values[i] * u, along_v + values[i] * v
    return uu, uv, vv, along_u, along_v


@kernel
def newton_step(x: np.ndarray, work: Workspace) -> float:
    """Solve (sum of curvature x x') step = sum of residual x, and set `change` to x'step.

    Returns the largest change in size, or -1 if the matrix is singular.
    """
    step, change = work.step, work.change
    if len(x) != 2:
        if not factor_gram(x, work.curvature, work.factor):
            return -1.0
        project(x, work.residual, step)
        solve(work.factor, step)
        predict(x, step, change)
        return max_abs(change)
    uu, uv, vv, along_u, along_v = _sums(x, work.curvature, work.residual)
    slope = uv / uu
    rest = vv - slope * uv
    if not (uu > 0 and rest > COLLINEAR * abs(vv)):
        return -1.0
    second = (along_v - slope * along_u) / rest
    first = along_u / uu - slope * second
    step[0], step[1] = first, second
    for i in range(change.size):
        change[i] = first * x[0, i] + second * x[1, i]
    return max_abs(change)


@inline
def standardised_lengths(
    x: np.ndarray, weight: np.ndarray, work: Workspace, out: np.ndarray
) -> bool:
    """out_i = x_i' (sum of weight x x')^-1 x_i; False if that matrix is singular."""
    if len(x) != 2:
        if not factor_gram(x, weight, work.matrix):
            return False
        mahalanobis(work.matrix, x, work.block, out)
        return True
    uu, uv, vv, _, _ = _sums(x, weight, weight)
    slope = uv / uu
    rest = vv - slope * uv
    if not (uu > 0 and rest > COLLINEAR * abs(vv)):
        return False
    per_uu, per_rest = 1 / uu, 1 / rest
    for i in range(out.size):
        residual = x[1, i] - slope * x[0, i]
        out[i] = per_uu * x[0, i] * x[0, i] + per_rest * residual * residual
    return True
