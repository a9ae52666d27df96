"""The weighted problems that an iteration solves in every pass, and the one that it ends with.

At a hundred rows, most of a pass goes to waiting for one small result after another. So a line,
which has two coefficients and is the commonest design, is solved by elimination in registers.
"""

import math
from typing import NamedTuple

import numpy as np

from simstudy.numerics.compile import inline, kernel, reduction
from simstudy.numerics.linalg import (
    COLLINEAR,
    factor_gram,
    gram,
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


class _Line(NamedTuple):
    """A matrix of such sums, after `slope` times u is taken from v to leave a `rest`."""

    regular: bool
    slope: float
    per_uu: float
    per_rest: float


@inline
def _eliminate(uu: float, uv: float, vv: float) -> _Line:
    per_uu = 1 / uu
    slope = uv * per_uu
    rest = vv - slope * uv
    return _Line(uu > 0 and rest > COLLINEAR * abs(vv), slope, per_uu, 1 / rest)


@inline
def _solve(line: _Line, along_u: float, along_v: float) -> tuple[float, float]:
    second = (along_v - line.slope * along_u) * line.per_rest
    return along_u * line.per_uu - line.slope * second, second


@kernel
def newton_step(x: np.ndarray, work: Workspace) -> float:
    """Solve (sum of curvature x x') step = sum of residual x, and set `change` to x'step.

    Returns the largest change in size, or -1 if the matrix is singular. It leaves no factor.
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
    line = _eliminate(uu, uv, vv)
    if not line.regular:
        return -1.0
    first, second = _solve(line, along_u, along_v)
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
    regular, slope, per_uu, per_rest = _eliminate(uu, uv, vv)
    for i in range(out.size):
        rest = x[1, i] - slope * x[0, i]
        out[i] = per_uu * x[0, i] * x[0, i] + per_rest * rest * rest
    return regular


@kernel
def sandwich(x: np.ndarray, z: np.ndarray, work: Workspace, covariance: np.ndarray) -> None:
    """D^-1 Q D^-1, where D sums `curvature` x x' and Q sums `variance` z z'.

    Leaves the factor of D in `work`.
    """
    if len(x) != 2:
        if not factor_gram(x, work.curvature, work.factor):
            return
        gram(z, work.variance, work.matrix)
        for j in range(len(x)):
            solve(work.factor, work.matrix[j])
        for j in range(len(x)):
            for k in range(len(x)):
                covariance[j, k] = work.matrix[k, j]
            solve(work.factor, covariance[j])
        return
    uu, uv, vv, _, _ = _sums(x, work.curvature, work.curvature)
    line, factor = _eliminate(uu, uv, vv), work.factor
    factor[0, 0], factor[1, 1] = math.sqrt(line.per_uu), math.sqrt(line.per_rest)
    factor[1, 0] = uv * factor[0, 0]
    uu, uv, vv, _, _ = _sums(z, work.variance, work.variance)
    if line.regular:
        (a, b), (c, d) = _solve(line, uu, uv), _solve(line, uv, vv)
        covariance[0, 0], covariance[0, 1] = _solve(line, a, c)
        covariance[1, 0], covariance[1, 1] = _solve(line, b, d)
