"""Sorting inside kernels.

Numba's own `sort` and `argsort` must not be used there. Cached by different processes, they can get
the same symbol name, and then one silently runs in place of the other.
"""

import numpy as np

from simstudy.numerics.compile import kernel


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
