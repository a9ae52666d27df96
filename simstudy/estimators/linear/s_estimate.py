"""The S-estimate of regression: the coefficients whose residuals have the smallest robust scale.

The scale s of residuals r solves sum rho(r / (c s)) = (n - p) / 2, where rho is the bisquare with a
maximum of 1. The search is Salibian-Barrera and Yohai's (2006) fast S, with a shortlist. Of many
starts, each through p random rows, the best take two reweighted steps, and the best two of those
are iterated to convergence.
"""

import math
from typing import NamedTuple

import numpy as np

from simstudy.core.fit import OK, SINGULAR
from simstudy.core.sample import Samples
from simstudy.estimators.basis import typical
from simstudy.estimators.linear.elemental_fits import BLOCK, Elemental, elemental, fit_block
from simstudy.estimators.linear.least_squares import residuals
from simstudy.estimators.linear.reweighted_fit import (
    MAX_ITERATIONS,
    has_settled,
    reweighted_step,
    rounding_of,
)
from simstudy.estimators.outputs import workspace_for
from simstudy.numerics.compile import inline, kernel, reduction
from simstudy.numerics.linalg import copy, fill, max_abs
from simstudy.numerics.workspace import Workspace, scratch

BISQUARE_C = 1.54764  # at which s is the standard deviation of normal errors
_SHORTLISTED = 8  # starts for each coefficient
_FIRST_STEPS = 2
_FINALISTS = 2


class SFits(NamedTuple):
    estimate: np.ndarray
    scale: np.ndarray
    status: np.ndarray


class _Best(NamedTuple):
    """The coefficients with the smallest scales so far, in order. An empty place has scale inf."""

    beta: np.ndarray  # (places, p)
    scale: np.ndarray  # (places,)


@inline
def bisquare_gap(residual: float, reach: float) -> float:
    """1 - (r / reach)^2, or 0 beyond the reach. Its square is the weight; rho is 1 - its cube."""
    gap = 1 - (residual * (1 / reach)) ** 2
    return gap if gap > 0 else 0.0


@inline
def bisquare_weights(residual: np.ndarray, reach: float, weight: np.ndarray) -> None:
    for i in range(residual.size):
        weight[i] = bisquare_gap(residual[i], reach) ** 2


@reduction
def _rho_sums(residual: np.ndarray, scale: float) -> tuple[float, float]:
    """The sum of rho, and its derivative by the log of 1 / scale^2."""
    rho = slope = 0.0
    for i in range(residual.size):
        gap = bisquare_gap(residual[i], BISQUARE_C * scale)
        rho += 1 - gap * gap * gap
        slope += 3 * gap * gap * (1 - gap)
    return rho, slope


@kernel
def _m_scale(residual: np.ndarray, target: float, scale: float, rounding: float) -> float:
    """The scale at which the sum of rho is `target`, from a guess at it. 0 for an exact fit."""
    off = 0
    for i in range(residual.size):
        off += not abs(residual[i]) <= rounding
    if off <= target:
        return 0.0
    for _ in range(MAX_ITERATIONS):
        # Newton's step in 1 / scale^2. The sum is concave in that, so from a scale that is too
        # large the step falls short, and only the other direction needs a bound.
        rho, slope = _rho_sums(residual, scale)
        factor = 1 + (target - rho) / slope if slope > 0 else 1e4 * (rho < target)
        scale /= math.sqrt(max(factor, 0.25))
        if abs(factor - 1) < 1e-7:  # which leaves an error of about its square
            break
    return scale


@kernel
def _rho_sums_of_block(
    x: np.ndarray, y: np.ndarray, scale: float, beta: np.ndarray, sums: np.ndarray
) -> None:
    """Into `sums[0]`, for each column of `beta`. `sums[1]` is scratch."""
    last = len(x) - 1
    fill(sums[0], 0.0)
    for i in range(y.size):
        fill(sums[1], y[i])
        for j in range(last):
            value = x[j, i]
            for start in range(BLOCK):
                sums[1, start] -= value * beta[j, start]
        value = x[last, i]
        for start in range(BLOCK):
            gap = bisquare_gap(sums[1, start] - value * beta[last, start], BISQUARE_C * scale)
            sums[0, start] += 1 - gap * gap * gap


@kernel
def _enter(beta: np.ndarray, scale: float, best: _Best) -> None:
    place = len(best.scale) - 1
    if not scale < best.scale[place]:
        return
    while place > 0 and scale < best.scale[place - 1]:
        best.scale[place] = best.scale[place - 1]
        copy(best.beta[place - 1], best.beta[place])
        place -= 1
    best.scale[place] = scale
    copy(beta, best.beta[place])


@kernel
def _shortlist(
    x: np.ndarray,
    y: np.ndarray,
    units: np.ndarray,
    rounding: float,
    draws: np.ndarray,
    starts: Elemental,
    sums: np.ndarray,
    work: Workspace,
    best: _Best,
) -> None:
    """Draw the starts, and keep the best.

    One sum of rho at the scale to beat shows whether a start does, so few need their own scale.
    """
    target, residual = 0.5 * (y.size - len(x)), work.residual
    count, beta = draws.size // len(x), work.step
    fill(best.scale, np.inf)
    for first in range(0, count if y.size >= len(x) else 0, BLOCK):
        fit_block(x, y, units, draws, first, starts)
        _rho_sums_of_block(x, y, best.scale[-1], starts.beta, sums)
        for start in range(min(BLOCK, count - first)):
            if sums[0, start] > target:
                continue
            copy(starts.beta[:, start], beta)
            residuals(x, y, beta, residual)
            to_beat = best.scale[-1]  # which may have fallen since the block began
            if not _rho_sums(residual, to_beat)[0] > target:
                guess = to_beat if to_beat < np.inf else max_abs(residual)
                _enter(beta, _m_scale(residual, target, guess, rounding), best)
        if best.scale[0] == 0 or best.scale[0] == np.inf:  # an exact fit, or a singular design
            break


@kernel
def _descend(
    x: np.ndarray,
    y: np.ndarray,
    rounding: float,
    steps: int,
    given: _Best,
    work: Workspace,
    best: _Best,
) -> None:
    """Lower the scale of each of `given` by reweighted steps, and keep the best."""
    target, residual = 0.5 * (y.size - len(x)), work.residual
    fill(best.scale, np.inf)
    for place in range(len(given.scale)):
        beta, scale, previous = given.beta[place], given.scale[place], np.inf
        residuals(x, y, beta, residual)
        for _ in range(steps if 0 < scale < np.inf else 0):
            bisquare_weights(residual, BISQUARE_C * scale, work.curvature)
            step = reweighted_step(x, y, work.curvature, beta, work)
            scale = _m_scale(residual, target, scale, rounding)
            if scale == 0 or has_settled(step, previous, scale, rounding):
                break
            previous = step
        _enter(beta, scale, best)


@kernel
def _search_all(
    x: np.ndarray,
    y: np.ndarray,
    units: np.ndarray,
    rounding: np.ndarray,
    draws: np.ndarray,
    steps: tuple[int, int],
    starts: Elemental,
    sums: np.ndarray,
    shortlist: _Best,
    finalists: _Best,
    work: Workspace,
    winners: _Best,
) -> None:
    for r in range(len(x)):
        winner = _Best(winners.beta[r : r + 1], winners.scale[r : r + 1])
        _shortlist(x[r], y[r], units[r], rounding[r], draws[r], starts, sums, work, shortlist)
        _descend(x[r], y[r], rounding[r], steps[0], shortlist, work, finalists)
        _descend(x[r], y[r], rounding[r], steps[1], finalists, work, winner)


def s_fits(samples: Samples, count: int) -> SFits:
    """From `count` random starts."""
    _, p, n = samples.x.shape
    sizes = typical(samples.x)[:, :, 0]
    units = 1 / np.where(sizes > 0, sizes, 1)
    starts = elemental(p, n), scratch(2, BLOCK)
    places = (min(count, _SHORTLISTED * p), _FINALISTS, len(samples))
    shortlist, finalists, winners = (_Best(scratch(size, p), scratch(size)) for size in places)
    draws = samples.streams.uniform("s starts", count * p)
    given = samples.x, samples.y, units, rounding_of(samples), draws
    steps = _FIRST_STEPS, MAX_ITERATIONS  # as constants, each would compile a descent of its own
    _search_all(*given, steps, *starts, shortlist, finalists, workspace_for(samples), winners)
    status = np.where(winners.scale < np.inf, OK, SINGULAR).astype(np.int8)
    return SFits(winners.beta, winners.scale, status)
