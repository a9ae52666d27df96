"""The L1 loss of the median estimators, which a search evaluates a hundred times or more.

With s = (2y - 1) x'beta, a row's loss is the mean over its k uniforms V of |V - g(s)|, where
g(s) = sign(s) (1 - exp(-|s|)) / 2. Now |V - g| = 2 max(V, g) - g - V, and g stays below 1/2. So
only the uniforms below 1/2, the kinks, need be visited.
"""

import math
from typing import NamedTuple

import numpy as np

from simstudy.numerics.compile import kernel, reduction
from simstudy.numerics.elementary import quick_exp_negative
from simstudy.numerics.linalg import fill, predict, total
from simstudy.numerics.workspace import scratch

_HALF = np.uint32(2**31)
_TURN = 16  # rows that a vector loop takes at a time


class Loss(NamedTuple):
    """One sample's loss. Rows with more kinks come first, so that no loop has gaps to skip."""

    signed: np.ndarray  # (p, rows) covariates times 2y - 1
    kinks: np.ndarray  # (k, rows) each row's kinks, then values of 1/2 or more
    longer: np.ndarray  # (k + 1,) how many rows have more than 0, 1, ... kinks
    counts: np.ndarray  # (n,) the number of kinks, in the sample's own order
    g: np.ndarray  # (rows,)


def blank_loss(p: int, n: int, k: int) -> Loss:
    rows = _TURN * math.ceil(n / _TURN)  # the spare ones have s = 0, and add a constant
    kinks = scratch(k, rows, dtype=np.float32)
    longer, counts = scratch(k + 1, dtype=np.int64), scratch(n, dtype=np.int64)
    return Loss(scratch(p, rows), kinks, longer, counts, scratch(rows))


def draw_bits(generator: np.random.Generator, k: int, n: int) -> np.ndarray:
    """The words behind `generator.random((k, n), np.float32)`, in half its time.

    A smaller k gets the first of a larger k's.
    """
    words = generator.bit_generator.random_raw((k * n + 1) // 2).view(np.uint32)
    return words[: k * n].reshape(k, n)


@kernel
def set_sample(loss: Loss, x: np.ndarray, y: np.ndarray, bits: np.ndarray) -> None:
    k, n = bits.shape
    counts, longer, kinks = loss.counts, loss.longer, loss.kinks
    fill(counts, 0)
    for j in range(k):
        fill(kinks[j], 0.5)
        for i in range(n):
            counts[i] += bits[j, i] < _HALF
    # A counting sort, which fills each count's places from the last.
    fill(longer, 0)
    for i in range(n):
        longer[counts[i]] += 1
    for count in range(k - 1, -1, -1):
        longer[count] += longer[count + 1]
    for i in range(n):
        longer[counts[i]] -= 1
        place, kept = np.uint64(longer[counts[i]]), np.uint64(0)
        for j in range(len(x)):
            loss.signed[j, place] = (2 * y[i] - 1) * x[j, i]
        for j in range(k):
            kinks[kept, place] = np.float32(bits[j, i] >> 8) * np.float32(2.0**-24)
            kept += np.uint64(bits[j, i] < _HALF)


@reduction
def _sum_of_maxima(loss: Loss) -> float:
    result = 0.0
    for j in range(len(loss.kinks)):
        for i in range((loss.longer[j] + _TURN - 1) // _TURN * _TURN):
            kink = np.float64(loss.kinks[j, i])
            result += kink if kink > loss.g[i] else loss.g[i]
    return result


@kernel
def evaluate(loss: Loss, beta: np.ndarray) -> float:
    """The sum of the rows' losses, up to a constant."""
    g = loss.g
    predict(loss.signed, beta, g)
    for i in range(g.size):
        g[i] = math.copysign(0.5 - 0.5 * quick_exp_negative(abs(g[i])), g[i])
    return 2 * _sum_of_maxima(loss) / len(loss.kinks) - total(g)
