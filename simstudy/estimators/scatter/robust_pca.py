"""Distances from robust principal components (RAPCA; Hubert, Rousseeuw and Verboven, 2002)."""

import math

import numpy as np

from simstudy.numerics.compile import allocating_kernel, kernel
from simstudy.numerics.linalg import add, dot, max_abs, predict, project, squared_lengths, total
from simstudy.numerics.sorting import shell_sort


@kernel
def _qn_scale(ordered: np.ndarray) -> float:
    """The Qn order statistic of the pairwise gaps of sorted values, without its constant.

    Bisection on the gap, counting pairs in one sweep, avoids forming all n^2 / 2 of them.
    """
    n = ordered.size
    half = n // 2 + 1
    low, high = 0.0, ordered[-1] - ordered[0]
    for _ in range(60):
        gap = 0.5 * (low + high)
        pairs, left = 0, 0
        for right in range(n):
            while ordered[right] - ordered[left] > gap:
                left += 1
            pairs += right - left
        if pairs >= half * (half - 1) // 2:
            high = gap
        else:
            low = gap
    return low


@allocating_kernel
def _centre_at_spatial_median(z: np.ndarray) -> None:
    """Weiszfeld's iteration, moving the data rather than the centre."""
    pull, shift = np.ones(z.shape[1]), np.empty(len(z))
    for _ in range(1000):
        project(z, pull, shift)
        mass = total(pull)
        for j in range(len(z)):
            z[j] -= shift[j] / mass
        squared_lengths(z, pull)
        tiny = 1e-24 * max_abs(pull)
        for i in range(pull.size):
            pull[i] = 1 / math.sqrt(pull[i] + tiny)
        if dot(shift, shift) / mass**2 <= tiny:
            break


@allocating_kernel
def _add_components(z: np.ndarray, squared: np.ndarray) -> None:
    """Repeatedly take the direction through a row with the largest Qn, and project it out."""
    q, n = z.shape
    _centre_at_spatial_median(z)
    length, score = np.empty(n), np.empty(n)
    squared_lengths(z, length)
    negligible = 1e-20 * max_abs(length)
    for _ in range(q):
        squared_lengths(z, length)
        best, widest = np.zeros(q), 0.0
        for i in range(n):
            if length[i] > negligible:
                direction = z[:, i] / math.sqrt(length[i])
                predict(z, direction, score)
                shell_sort(score)
                spread = _qn_scale(score)
                if spread > widest:
                    best, widest = direction, spread
        predict(z, best, score)
        for i in range(n):
            squared[i] += (score[i] / widest) ** 2 if widest**2 > negligible else math.nan
        for j in range(q):
            add(z[j], -best[j], score)


def pca_distances(z: np.ndarray) -> np.ndarray:
    """Sums of (score / Qn)^2 over all components, up to a constant; NaN if a scale is zero."""
    squared = np.zeros((len(z), z.shape[2]))
    for sample, out in zip(z.copy(), squared, strict=True):
        _add_components(sample, out)
    return squared
