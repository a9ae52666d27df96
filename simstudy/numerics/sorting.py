"""Sorting and selection inside kernels.

Numba's own `sort` and `argsort` must not be used there. Cached by different processes, they can get
the same symbol name, and then one silently runs in place of the other.
"""

import numpy as np

from simstudy.numerics.compile import inline, kernel


@kernel
def shell_sort(values: np.ndarray) -> None:
    gap = 1
    while gap < values.size // 3:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, values.size):
            value, j = values[i], i
            while j >= gap and values[j - gap] > value:
                values[j] = values[j - gap]
                j -= gap
            values[j] = value
        gap //= 3


@inline
def kth_smallest(pool: np.ndarray, k: int) -> float:
    """Quickselect, counting from 1, with no branch on the data in its loops. Destroys `pool`."""
    size = pool.size
    while True:
        a, b, c = pool[0], pool[size // 2], pool[size - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        below, above = 0, 0
        for i in range(size):
            below += pool[i] < pivot
            above += pool[i] > pivot
        if below < k <= size - above:
            return pivot
        side = -1.0 if k <= below else 1.0
        if k > below:
            k -= size - above
        kept = np.uint64(0)
        for i in range(size):
            value = pool[i]
            pool[kept] = value
            kept += np.uint64(side * value > side * pivot)
        size = below if side < 0 else above
