"""Fits through p random rows, made a block at a time so that each loop runs across the fits.

Each row is made orthogonal to the earlier ones, which needs no pivots. A singular fit, as most are
where a category has rare levels, is drawn again from rows that add something (Koller and Stahel,
2017).
"""

from typing import NamedTuple

import numpy as np

from simstudy.numerics.compile import inline, kernel
from simstudy.numerics.linalg import add, copy, dot, fill, scale
from simstudy.numerics.workspace import scratch

BLOCK = 64
# A row adds nothing when the earlier ones leave less than this share of its sum of squares.
_DEPENDENT = 1e-14


class Elemental(NamedTuple):
    """Scratch arrays, and the fits' coefficients in `beta`."""

    orders: np.ndarray  # (2, n) shuffles of the rows: for first draws, and for redraws
    rows: np.ndarray  # (p, p + 1, BLOCK) each ending in its response
    whole: np.ndarray  # (p, BLOCK) each row's sum of squares
    left: np.ndarray  # (p, BLOCK) what the earlier rows leave of that
    multiple: np.ndarray  # (BLOCK,)
    free: np.ndarray  # (p, p) in a redraw, directions in which the rows so far leave beta free
    row: np.ndarray  # (2, p) in a redraw, the row on trial and its products with those
    beta: np.ndarray  # (p, BLOCK)


def elemental(p: int, n: int) -> Elemental:
    each = p, BLOCK
    shapes = (p, p + 1, BLOCK), each, each, (BLOCK,), (p, p), (2, p), each
    return Elemental(scratch(2, n, dtype=np.int64), *(scratch(*shape) for shape in shapes))


@inline
def _next_row(order: np.ndarray, taken: int, uniform: float) -> int:
    pick = taken + int(uniform * (order.size - taken))
    order[taken], order[pick] = order[pick], order[taken]
    return order[taken]


@inline
def _products(a: np.ndarray, b: np.ndarray, p: int, out: np.ndarray) -> None:
    """For each fit, the inner product of its first p entries in `a` and `b`."""
    fill(out, 0.0)
    for j in range(p):
        for fit in range(BLOCK):
            out[fit] += a[j, fit] * b[j, fit]


@inline
def _solve_block(own: Elemental) -> None:
    rows, multiple, p = own.rows, own.multiple, len(own.rows)
    for k in range(p):
        _products(rows[k], rows[k], p, own.whole[k])
        for earlier in range(k):
            _products(rows[k], rows[earlier], p, multiple)
            for fit in range(BLOCK):
                multiple[fit] /= own.left[earlier, fit]
            for j in range(p + 1):
                for fit in range(BLOCK):
                    rows[k, j, fit] -= multiple[fit] * rows[earlier, j, fit]
        _products(rows[k], rows[k], p, own.left[k])
    for j in range(p):
        fill(own.beta[j], 0.0)
    for k in range(p - 1, -1, -1):  # each step also mends what rounding left of the orthogonality
        _products(rows[k], own.beta, p, multiple)
        for fit in range(BLOCK):
            multiple[fit] = (rows[k, p, fit] - multiple[fit]) / own.left[k, fit]
        for j in range(p):
            for fit in range(BLOCK):
                own.beta[j, fit] += multiple[fit] * rows[k, j, fit]


@kernel
def _redraw(
    x: np.ndarray,
    y: np.ndarray,
    units: np.ndarray,
    draws: np.ndarray,
    at: int,
    beta: np.ndarray,
    own: Elemental,
) -> None:
    """Try rows in a random order, with the uniforms from `at` on, until they determine `beta`."""
    free, row, products, count = own.free, own.row[0], own.row[1], len(x)
    for j in range(count):
        fill(free[j], 0.0)
        free[j, j], beta[j] = 1.0, 0.0
    for tried in range(y.size):
        i, pivot = _next_row(own.orders[1], tried, draws[at]), 0
        at = at + 1 if at + 1 < draws.size else 0
        for j in range(len(x)):
            row[j] = x[j, i] * units[j]
        for k in range(count):
            products[k] = dot(row, free[k])
            pivot = k if abs(products[k]) > abs(products[pivot]) else pivot
        if products[pivot] ** 2 > _DEPENDENT * dot(row, row):
            scale(free[pivot], 1 / products[pivot])
            add(beta, y[i] - dot(row, beta), free[pivot])
            for k in range(count):
                if k != pivot:
                    add(free[k], -products[k], free[pivot])
            if (count := count - 1) == 0:
                return
            copy(free[count], free[pivot])
    fill(beta, np.nan)


@kernel
def fit_block(
    x: np.ndarray, y: np.ndarray, units: np.ndarray, draws: np.ndarray, first: int, own: Elemental
) -> None:
    """The fits from number `first` on, which are NaN if no p rows determine one.

    Each takes p uniforms from `draws`. A redraw runs on into those of the next.
    """
    p, n = x.shape
    for i in range(n if first == 0 else 0):
        own.orders[0, i] = own.orders[1, i] = i
    count = min(BLOCK, draws.size // p - first)
    for fit in range(count):
        for k in range(p):
            i = _next_row(own.orders[0], k, draws[(first + fit) * p + k])
            for j in range(p):
                own.rows[k, j, fit] = x[j, i] * units[j]
            own.rows[k, p, fit] = y[i]
    _solve_block(own)
    for fit in range(count):
        for k in range(p):
            if not own.left[k, fit] > _DEPENDENT * own.whole[k, fit]:
                _redraw(x, y, units, draws, (first + fit) * p, own.beta[:, fit], own)
                break
    for j in range(p):
        scale(own.beta[j], units[j])
