"""The L1 loss of the median estimators, which a search evaluates a hundred times or more.

With s = (2y - 1) x'beta, a row's loss is the mean over its k uniforms V of |V - g(s)|, where
g(s) = sign(s) (1 - exp(-|s|)) / 2. Now |V - g| = 2 (g - V)+ - g + V, and g stays below 1/2. So
only the uniforms below 1/2, the kinks, need be visited.

`rough_value` visits them all, in single precision. `exact_value` is for points that lie close
together, between which the rows pass few kinks, and visits only those.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from simstudy.numerics.compile import inline, kernel, reduction
from simstudy.numerics.elementary import quick_exp_negative, single_exp_negative
from simstudy.numerics.linalg import copy, fill, predict, total
from simstudy.numerics.workspace import carve, scratch

_HALF = np.uint32(2**31)
_TURN = 16  # rows that a vector loop takes at a time
_NEAR = 0.004  # how far a row's g may move before other kinks must be listed


class Rough(NamedTuple):
    """What `rough_value` works on, in single precision."""

    signed: np.ndarray  # (p, rows)
    beta: np.ndarray  # (p,)
    g: np.ndarray  # (rows,)
    terms: np.ndarray  # (rows,) k / 2 times each row's loss


class Patch(NamedTuple):
    """k / 2 times the loss while each g is near its `centre`: linear, but for the listed kinks."""

    centre: np.ndarray  # (rows,)
    slope: np.ndarray  # (rows,)
    constant: np.ndarray  # (1,)
    size: np.ndarray  # (1,) the length of the list
    rows: np.ndarray  # the listed kinks' rows
    kinks: np.ndarray


class Loss(NamedTuple):
    """One sample's loss. Rows with more kinks come first, so that no loop has gaps to skip."""

    k: int
    signed: np.ndarray  # (p, rows) covariates times 2y - 1
    kinks: np.ndarray  # (k + 3, rows) each row's kinks, then values of 1/2 or more
    longer: np.ndarray  # (k + 1,) how many rows have more than 0, 1, ... kinks
    counts: np.ndarray  # (n,) scratch, for a number of kinks in each row
    g: np.ndarray  # (rows,)
    rough: Rough
    patch: Patch


def blank_loss(p: int, n: int, k: int) -> Loss:
    rows = _TURN * math.ceil(n / _TURN)  # the spare ones have s = 0, and add nothing
    longer, counts = scratch(k + 1, dtype=np.int64), scratch(n, dtype=np.int32)
    *single, kinks = carve([(p, rows), (p,), (rows,), (rows,), (k + 3, rows)], np.float32)
    listed = np.zeros(1, np.int64), np.empty(k * n + 1, np.uint32), np.empty(k * n + 1)
    patch = Patch(scratch(rows), scratch(rows), np.zeros(1), *listed)
    return Loss(k, scratch(p, rows), kinks, longer, counts, scratch(rows), Rough(*single), patch)


def draw_bits(generators: Iterable[np.random.Generator], k: int, n: int) -> np.ndarray:
    """For each, the words behind `generator.random(k n, np.float32)`, in half its time.

    A smaller k gets the first of a larger k's.
    """
    pairs = [each.bit_generator.random_raw((k * n + 1) // 2) for each in generators]
    return (np.array(pairs) if len(pairs) > 1 else pairs[0][None]).view(np.uint32)


@kernel
def set_sample(loss: Loss, x: np.ndarray, y: np.ndarray, bits: np.ndarray) -> None:
    k, n = loss.k, y.size
    counts, longer, words = loss.counts, loss.longer, loss.kinks.view(np.uint32)
    fill(counts, 0)
    for j in range(k):
        for i in range(n):
            counts[i] += bits[np.uint64(j * n + i)] < _HALF
    # A counting sort, which fills each count's places from the last.
    fill(longer, 0)
    for i in range(n):
        longer[counts[i]] += 1
    for count in range(k - 1, -1, -1):
        longer[count] += longer[count + 1]
    for j in range(len(words)):
        fill(words[j], 2**32 - 1)
    for i in range(n):
        longer[counts[i]] -= 1
        place, kept = np.uint64(longer[counts[i]]), np.uint64(0)
        for j in range(len(x)):
            loss.signed[j, place] = (2 * y[i] - 1) * x[j, i]
        for j in range(k):
            word = bits[np.uint64(j * n + i)]
            words[kept, place] = word
            kept += np.uint64(word < _HALF)
    for j in range(len(words)):
        row = loss.kinks[j]  # the same memory, in which each word now becomes its uniform
        for i in range(row.size):
            top_bits = np.int32(np.float32(row[i]).view(np.uint32) >> 8)
            row[i] = np.float32(top_bits) * np.float32(2.0**-24)
    for j in range(len(x)):
        copy(loss.signed[j], loss.rough.signed[j])
    fill(loss.patch.centre, math.inf)


@inline
def _smaller(a: float, b: float) -> float:
    return a if a < b else b


@inline
def rough_value(loss: Loss, beta: np.ndarray) -> float:
    """`exact_value` with more rounding: see `rough_error`."""
    signed, single_beta, g, terms = loss.rough
    kinks, half = loss.kinks, np.float32(0.5)
    copy(beta, single_beta)
    predict(signed, single_beta, g)
    for i in range(g.size):
        g[i] = math.copysign(half - half * single_exp_negative(abs(g[i])), g[i])
        terms[i] = g[i] * np.float32(1 - 0.5 * loss.k) - _smaller(g[i], kinks[0, i])
    # (g - V)+ = g - min(g, V), for four kinks at a time.
    for j in range(1, loss.k, 4):
        for i in range((loss.longer[j] + _TURN - 1) // _TURN * _TURN):
            first = _smaller(g[i], kinks[j, i]) + _smaller(g[i], kinks[j + 1, i])
            second = _smaller(g[i], kinks[j + 2, i]) + _smaller(g[i], kinks[j + 3, i])
            terms[i] += np.float32(4) * g[i] - (first + second)
    return 2 * total(terms) / loss.k


@inline
def rough_error(loss: Loss) -> float:
    """Rough values that differ by more than this are in the same order as the exact ones."""
    return 5e-7 * math.sqrt(loss.g.size)


@reduction
def _move_patch(loss: Loss) -> None:
    """Centre the patch on the current g."""
    g, kinks, near, patch, constant, size = loss.g, loss.kinks, loss.counts, loss.patch, 0.0, 0
    copy(g, patch.centre)
    fill(patch.slope, -0.5 * loss.k)
    fill(near, 0)
    for j in range(loss.k):
        for i in range(loss.longer[j]):
            passed = g[i] - kinks[j, i] > _NEAR
            patch.slope[i] += 1.0 if passed else 0.0
            constant -= kinks[j, i] if passed else 0.0
            near[i] += abs(g[i] - kinks[j, i]) <= _NEAR
    for i in range(near.size):
        j, end = 0, size + near[i]
        while size < end:
            patch.rows[size], patch.kinks[size] = i, kinks[j, i]
            size += abs(g[i] - kinks[j, i]) <= _NEAR
            j += 1
    patch.size[0], patch.constant[0] = size, constant


@reduction
def _value_on_patch(patch: Patch, g: np.ndarray) -> tuple[float, float]:
    """k / 2 times the loss, and the number of rows that have left the patch and so spoil it."""
    value = outside = 0.0
    for i in range(g.size):
        value += patch.slope[i] * g[i]
        outside += 1.0 if abs(g[i] - patch.centre[i]) > _NEAR else 0.0
    for m in range(patch.size[0]):
        excess = g[patch.rows[m]] - patch.kinks[m]
        value += excess if excess > 0 else 0.0
    return value + patch.constant[0], outside


@kernel
def exact_value(loss: Loss, beta: np.ndarray) -> float:
    """The sum of the rows' losses, up to a constant."""
    g = loss.g
    predict(loss.signed, beta, g)
    for i in range(g.size):
        g[i] = math.copysign(0.5 - 0.5 * quick_exp_negative(abs(g[i])), g[i])
    value, outside = _value_on_patch(loss.patch, g)
    if outside:
        _move_patch(loss)
        value, _ = _value_on_patch(loss.patch, g)
    return 2 * value / loss.k
