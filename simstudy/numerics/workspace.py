"""Scratch arrays, allocated once for a batch so that the kernels never allocate."""

import math
from typing import NamedTuple

import numpy as np

_MARGIN_BYTES = 256
_CACHE_LINE_BYTES = 64


def carve(shapes: list[tuple[int, ...]], dtype: type = float) -> list[np.ndarray]:
    """Arrays of zeros in one allocation. Each begins at a cache line, with a margin at both ends.

    Compiled loops fall back to scalar code, which rounds differently, when two arrays lie close
    together. The margin keeps results independent of where the allocator puts things.
    """
    starts, item = [_MARGIN_BYTES], np.dtype(dtype).itemsize
    for shape in shapes:
        lines = math.ceil(math.prod(shape) * item / _CACHE_LINE_BYTES)
        starts.append(starts[-1] + lines * _CACHE_LINE_BYTES + 2 * _MARGIN_BYTES)
    memory = np.zeros(starts.pop(), np.uint8)
    shift = -memory.ctypes.data % _CACHE_LINE_BYTES
    pairs = zip(shapes, starts, strict=True)
    return [np.ndarray(shape, dtype, memory, start + shift) for shape, start in pairs]


def scratch(*shape: int, dtype: type = float) -> np.ndarray:
    return carve([shape], dtype)[0]


class Workspace(NamedTuple):
    """What an iterative fit of p coefficients to n rows needs. Any callee may overwrite it."""

    eta: np.ndarray  # (n,) the linear predictor
    change: np.ndarray  # (n,) what the last step added to it
    one: np.ndarray  # (n,) with `zero`, the odds at that predictor
    zero: np.ndarray
    residual: np.ndarray  # (n,) each row's multiplier in the estimating equation
    curvature: np.ndarray  # (n,) each row's multiplier in its derivative
    variance: np.ndarray  # (n,) each row's multiplier in its variance
    step: np.ndarray  # (p,)
    factor: np.ndarray  # (p, p) a Cholesky factor
    matrix: np.ndarray  # (p, p)
    block: np.ndarray  # (p, n)
    tableau: np.ndarray  # (p + 1, n + 1) for the overlap test
    basis: np.ndarray  # (p,) likewise


def workspace(p: int, n: int) -> Workspace:
    shapes: list[tuple[int, ...]] = [(n,)] * 7 + [
        (p,),
        (p, p),
        (p, p),
        (p, n),
        (p + 1, n + 1),
        (p,),
    ]
    return Workspace(*carve(shapes, float))
