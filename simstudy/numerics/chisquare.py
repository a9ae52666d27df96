"""The chi-square distribution with whole degrees of freedom, callable from kernels."""

import math

from simstudy.numerics.compile import kernel


@kernel
def chi2_cdf(x: float, df: int) -> float:
    half = 0.5 * x
    decay = math.exp(-half)
    if df % 2:
        root = math.sqrt(half)
        tail, term, shape = math.erfc(root), 2 * root * decay / math.sqrt(math.pi), 1.5
    else:
        tail, term, shape = 0.0, decay, 1.0
    for _ in range(df // 2):
        tail += term
        term *= half / shape
        shape += 1
    return 1 - tail


@kernel
def chi2_quantile(probability: float, df: int) -> float:
    """By bisection. Importing scipy for this would take longer than most studies' fits."""
    low, high = 0.0, 100.0 + 10 * df
    for _ in range(80):
        middle = 0.5 * (low + high)
        if chi2_cdf(middle, df) < probability:
            low = middle
        else:
            high = middle
    return high
