"""Linear algebra for few columns and many rows, where a call to BLAS costs more than the work.

Even starting a loop over a hundred rows costs as much as running it, so the products that every
iteration needs take two columns at a time. An odd last column is paired with itself.
"""

import math

import numpy as np

from simstudy.numerics.compile import inline, kernel, reduction

# A column is collinear when the earlier ones leave less than this share of its sum of squares.
COLLINEAR = 1e-12


@reduction
def total(a: np.ndarray) -> float:
    result = 0.0
    for i in range(a.size):
        result += a[i]
    return result


@reduction
def dot(a: np.ndarray, b: np.ndarray) -> float:
    result = 0.0
    for i in range(a.size):
        result += a[i] * b[i]
    return result


@inline
def max_abs(a: np.ndarray) -> float:
    """The largest magnitude, or NaN if there is one. Compared as integers, which vectorises."""
    largest = np.int64(0)
    for i in range(a.size):
        largest = max(largest, np.float64(abs(a[i])).view(np.int64))
    return np.int64(largest).view(np.float64)


@inline
def fill(a: np.ndarray, value: float) -> None:
    for i in range(a.size):
        a[i] = value


@inline
def copy(source: np.ndarray, out: np.ndarray) -> None:
    for i in range(source.size):
        out[i] = source[i]


@inline
def scale(a: np.ndarray, factor: float) -> None:
    for i in range(a.size):
        a[i] *= factor


@inline
def add(out: np.ndarray, factor: float, a: np.ndarray) -> None:
    """out += factor * a."""
    for i in range(out.size):
        out[i] += factor * a[i]


@inline
def predict(x: np.ndarray, beta: np.ndarray, out: np.ndarray) -> None:
    """out_i = x_i' beta."""
    second = min(1, beta.size - 1)
    a, b = beta[0], beta[second] if second else beta.dtype.type(0)
    for i in range(out.size):
        out[i] = a * x[0, i] + b * x[second, i]
    for j in range(2, beta.size):
        add(out, beta[j], x[j])


@reduction
def project(x: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """out = sum of values_i x_i."""
    for j in range(0, out.size, 2):
        j2 = min(j + 1, out.size - 1)
        first = second = 0.0
        for i in range(values.size):
            first += x[j, i] * values[i]
            second += x[j2, i] * values[i]
        out[j], out[j2] = first, second


@reduction
def _gram_block(x: np.ndarray, weight: np.ndarray, j: int, k: int, out: np.ndarray) -> None:
    """The entries in rows j and j + 1 and columns k and k + 1."""
    j2, k2 = min(j + 1, len(out) - 1), min(k + 1, len(out) - 1)
    a = b = c = d = 0.0
    for i in range(weight.size):
        upper, lower = weight[i] * x[j, i], weight[i] * x[j2, i]
        a += upper * x[k, i]
        b += upper * x[k2, i]
        c += lower * x[k, i]
        d += lower * x[k2, i]
    out[j, k], out[j, k2], out[j2, k], out[j2, k2] = a, b, c, d


@kernel
def gram(x: np.ndarray, weight: np.ndarray, out: np.ndarray) -> None:
    """out = sum of weight_i x_i x_i'."""
    for j in range(0, len(out), 2):
        for k in range(0, j, 2):
            _gram_block(x, weight, j, k, out)
        _gram_block(x, weight, j, j, out)
    for j in range(len(out)):
        for k in range(j):
            out[k, j] = out[j, k]


@kernel
def cholesky(a: np.ndarray) -> bool:
    """Overwrite the lower triangle with the factor L, and say whether `a` has full rank.

    The diagonal holds reciprocals, so solving needs no division. A collinear column gets a zero
    there, which makes `solve` leave that column out.
    """
    full_rank = True
    for j in range(len(a)):
        pivot = a[j, j]
        for k in range(j):
            entry = a[j, k]
            for m in range(k):
                entry -= a[j, m] * a[k, m]
            entry *= a[k, k]
            a[j, k] = entry
            pivot -= entry * entry
        if pivot > COLLINEAR * abs(a[j, j]):
            a[j, j] = 1.0 / math.sqrt(pivot)
        else:
            a[j, j] = 0.0
            full_rank = False
    return full_rank


@inline
def factor_gram(x: np.ndarray, weight: np.ndarray, out: np.ndarray) -> bool:
    gram(x, weight, out)
    return cholesky(out)


@inline
def back_substitute(factor: np.ndarray, b: np.ndarray) -> None:
    """b = L'^-1 b."""
    for j in range(b.size - 1, -1, -1):
        b[j] *= factor[j, j]
        for k in range(j):
            b[k] -= factor[j, k] * b[j]


@kernel
def solve(factor: np.ndarray, b: np.ndarray) -> None:
    """b = (LL')^-1 b."""
    for j in range(b.size):
        entry = b[j]
        for k in range(j):
            entry -= factor[j, k] * b[k]
        b[j] = entry * factor[j, j]
    back_substitute(factor, b)


@kernel
def whiten(factor: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """out_i = L^-1 x_i."""
    diagonal = factor[0, 0]
    for i in range(x.shape[1]):
        out[0, i] = diagonal * x[0, i]
    for j in range(1, len(x)):
        diagonal, entry = factor[j, j], factor[j, 0]
        for i in range(x.shape[1]):
            out[j, i] = diagonal * (x[j, i] - entry * out[0, i])
        for k in range(1, j):
            add(out[j], -diagonal * factor[j, k], out[k])


@inline
def squared_lengths(x: np.ndarray, out: np.ndarray) -> None:
    """out_i = x_i' x_i."""
    second = min(1, len(x) - 1)
    for i in range(out.size):
        out[i] = x[0, i] * x[0, i] + (x[second, i] * x[second, i] if second else 0.0)
    for j in range(2, len(x)):
        for i in range(out.size):
            out[i] += x[j, i] * x[j, i]


@kernel
def mahalanobis(factor: np.ndarray, x: np.ndarray, whitened: np.ndarray, out: np.ndarray) -> None:
    """out_i = x_i' (LL')^-1 x_i."""
    whiten(factor, x, whitened)
    squared_lengths(whitened, out)
