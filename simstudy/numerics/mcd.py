"""FAST-MCD (Rousseeuw and Van Driessen, 1999): the h rows of least covariance determinant."""

import math
from typing import NamedTuple

import numpy as np

from simstudy.numerics.compile import inline, kernel, reduction
from simstudy.numerics.linalg import cholesky, copy, fill, mahalanobis, total
from simstudy.numerics.sorting import kth_smallest
from simstudy.numerics.workspace import carve

_FINALISTS = 10
_FIRST_STEPS = 2
_MAX_STEPS = 200
_MAX_GUESSES = 16


class _Search(NamedTuple):
    mean: np.ndarray  # (q,) of the current subset
    factor: np.ndarray  # (q, q) of its covariance
    subset: np.ndarray  # (n,) 1 for its rows
    distance: np.ndarray  # (n,) squared, from that mean and covariance
    centred: np.ndarray  # (q, n)
    whitened: np.ndarray  # (q, n)
    pool: np.ndarray  # (n,) for selection
    finalists: np.ndarray  # (_FINALISTS, n) the best subsets so far
    objectives: np.ndarray  # (_FINALISTS,) their log determinants
    order: np.ndarray  # (n,) a permutation of the rows


def _search(q: int, n: int) -> _Search:
    arrays = carve([(q,), (q, q), (n,), (n,), (q, n), (q, n), (n,), (_FINALISTS, n), (_FINALISTS,)])
    return _Search._make([*arrays, np.arange(n)])


@reduction
def _sum_block(
    z: np.ndarray, subset: np.ndarray, member: int, j: int, k: int, search: _Search
) -> None:
    """The subset's sums for columns j and j + 1, and of their products with k and k + 1."""
    j2, k2, out = min(j + 1, len(z) - 1), min(k + 1, len(z) - 1), search.factor
    first = second = a = b = c = d = 0.0
    for i in range(subset.size):
        upper, lower = subset[i] * (z[j, i] - z[j, member]), subset[i] * (z[j2, i] - z[j2, member])
        left, right = z[k, i] - z[k, member], z[k2, i] - z[k2, member]
        first, second = first + upper, second + lower
        a, b, c, d = a + upper * left, b + upper * right, c + lower * left, d + lower * right
    search.mean[j], search.mean[j2] = first, second
    out[j, k], out[j, k2], out[j2, k], out[j2, k2] = a, b, c, d


@inline
def _factorise(z: np.ndarray, member: int, size: float, search: _Search) -> bool:
    """Turn the sums of `size` rows into their mean and the factor of their covariance.

    The sums are measured from a member. That makes a column that is constant on those rows exactly
    zero, and leaves little to cancel.
    """
    mean, factor, share = search.mean, search.factor, 1 / size
    for j in range(len(z)):
        mean[j] *= share
        for k in range(j + 1):
            factor[j, k] = share * factor[j, k] - mean[j] * mean[k]
    for j in range(len(z)):
        mean[j] += z[j, member]
    return cholesky(factor)


@kernel
def _estimate(z: np.ndarray, subset: np.ndarray, size: float, search: _Search) -> bool:
    """A subset's mean and covariance; False if that is singular."""
    member = 0
    while member < subset.size - 1 and subset[member] == 0:
        member += 1
    for j in range(0, len(z), 2):
        for k in range(0, j, 2):
            _sum_block(z, subset, member, j, k, search)
        _sum_block(z, subset, member, j, j, search)
    return _factorise(z, member, size, search)


@inline
def _log_determinant(search: _Search) -> float:
    result = 0.0
    for j in range(len(search.factor)):
        result -= 2 * math.log(search.factor[j, j])
    return result


@inline
def _column(search: _Search, j: int) -> tuple[int, float, float, float, float, float]:
    """Column j's number, its mean, and its row of the factor; zeros if there is no such column."""
    if j >= len(search.mean):
        return 0, 0.0, 0.0, 0.0, 0.0, 0.0
    row = search.factor[j]
    return j, search.mean[j], row[0], row[min(1, j)], row[min(2, j)], row[j]


@kernel
def _measure(z: np.ndarray, search: _Search) -> None:
    """Every row's squared distance from the current mean and covariance."""
    distance = search.distance
    if len(z) > 4:
        for j in range(len(z)):
            for i in range(distance.size):
                search.centred[j, i] = z[j, i] - search.mean[j]
        mahalanobis(search.factor, search.centred, search.whitened, distance)
        return
    # The same in one loop, which is three times as quick for storing nothing on the way.
    a, mean_a, _, _, _, aa = _column(search, 0)
    b, mean_b, ba, _, _, bb = _column(search, 1)
    c, mean_c, ca, cb, _, cc = _column(search, 2)
    d, mean_d, da, db, dc, dd = _column(search, 3)
    for i in range(distance.size):
        s = aa * (z[a, i] - mean_a)
        t = bb * (z[b, i] - mean_b - ba * s)
        u = cc * (z[c, i] - mean_c - ca * s - cb * t)
        v = dd * (z[d, i] - mean_d - da * s - db * t - dc * u)
        distance[i] = s * s + t * t + u * u + v * v


@inline
def _count_within(distance: np.ndarray, cutoff: float) -> int:
    count = 0
    for i in range(distance.size):
        count += distance[i] <= cutoff
    return count


@inline
def _cutoff(distance: np.ndarray, h: int, pool: np.ndarray) -> tuple[float, int]:
    """A value that only the h smallest distances and their ties do not exceed, and their number.

    Counting runs in vector registers, so several guesses cost less than one selection.
    """
    low, high, at_low, at_high = 0.0, math.inf, 0, distance.size
    guess = 0.5 * total(distance) / distance.size
    for _ in range(_MAX_GUESSES):
        count = _count_within(distance, guess)
        if count == h:
            return guess, h
        if count < h:
            low, at_low = guess, count
        else:
            high, at_high = guess, count
        guess = min(2 * guess, low + (high - low) * (h - at_low) / (at_high - at_low))
    copy(distance, pool)
    guess = kth_smallest(pool, h)
    return guess, _count_within(distance, guess)


@kernel
def _concentrate(z: np.ndarray, h: int, search: _Search) -> bool:
    """One C-step: move to the h rows nearest the current subset. False if they are singular."""
    distance, subset = search.distance, search.subset
    _measure(z, search)
    cutoff, count = _cutoff(distance, h, search.pool)
    for i in range(subset.size):
        subset[i] = 1.0 if distance[i] <= cutoff else 0.0
    tied, i = count - h, subset.size - 1
    while tied > 0:
        if distance[i] == cutoff:
            subset[i] = 0.0
            tied -= 1
        i -= 1
    return _estimate(z, subset, h, search)


@kernel
def _start(z: np.ndarray, draws: np.ndarray, search: _Search) -> bool:
    """Take q + 1 random rows, or more if those are singular."""
    n, order, picked = z.shape[1], search.order, search.centred
    for k in range(n):
        pick = k + int(draws[k % draws.size] * (n - k))
        order[k], order[pick] = order[pick], order[k]
        search.subset[k] = 1.0
        for j in range(len(z)):
            picked[j, k] = z[j, order[k]]
        if k >= len(z) and _estimate(picked, search.subset[: k + 1], k + 1, search):
            return True
    return False


@kernel
def _fast_mcd(z: np.ndarray, h: int, draws: np.ndarray, search: _Search, best: np.ndarray) -> None:
    """Write the best subset found to `best`. A singular subset ends the search: none is lower."""
    for i in range(best.size):
        search.order[i] = i
    fill(search.objectives, math.inf)
    for start in range(len(draws)):
        regular = _start(z, draws[start], search)
        for _ in range(1 + _FIRST_STEPS):
            regular = regular and _concentrate(z, h, search)
        if not regular:
            copy(search.subset, best)
            return
        objective, worst, known = _log_determinant(search), 0, False
        for k in range(_FINALISTS):
            known |= search.objectives[k] == objective
            if search.objectives[k] > search.objectives[worst]:
                worst = k
        if objective < search.objectives[worst] and not known:
            search.objectives[worst] = objective
            copy(search.subset, search.finalists[worst])
    lowest = math.inf
    for k in range(_FINALISTS):
        objective = search.objectives[k]
        if objective == math.inf:
            continue
        _estimate(z, search.finalists[k], h, search)
        for _ in range(_MAX_STEPS):
            previous = objective
            objective = _log_determinant(search) if _concentrate(z, h, search) else -math.inf
            if not -math.inf < objective < previous:
                break
        if objective < lowest:
            lowest = objective
            copy(search.subset, best)


@kernel
def _search_all(z: np.ndarray, h: int, draws: np.ndarray, search: _Search, out: np.ndarray) -> None:
    for r in range(len(z)):
        _fast_mcd(z[r], h, draws[r], search, out[r])


@kernel
def _measure_all(z: np.ndarray, subsets: np.ndarray, search: _Search, out: np.ndarray) -> None:
    for r in range(len(z)):
        if _estimate(z[r], subsets[r], total(subsets[r]), search):
            _measure(z[r], search)
            copy(search.distance, out[r])
        else:
            fill(out[r], math.nan)


def subset_distances(z: np.ndarray, subsets: np.ndarray) -> np.ndarray:
    """Squared distances from each subset's mean and covariance (divisor: its size), or NaN."""
    distances = np.empty(subsets.shape)
    _measure_all(z, subsets.astype(float), _search(*z.shape[1:]), distances)
    return distances


def searched_subsets(z: np.ndarray, h: int, draws: np.ndarray) -> np.ndarray:
    """FAST-MCD on a batch; `draws` holds q + 1 uniforms for each start of each sample."""
    subsets = np.zeros((len(z), z.shape[2]))
    _search_all(z, h, draws, _search(*z.shape[1:]), subsets)
    return subsets > 0


def exact_subsets(z: np.ndarray, h: int) -> np.ndarray:
    """The MCD of one column: the leftmost run of h sorted values with the least variance."""
    count, _, n = z.shape
    order = np.argsort(z[:, 0], axis=1, kind="stable")
    values = np.take_along_axis(z[:, 0], order, axis=1)
    # Every run holds position n - h. Summing outwards from it keeps far outliers from
    # swamping the sums of runs that do not contain them.
    anchor = n - h
    values -= values[:, anchor, None].copy()

    def run_sums(terms: np.ndarray) -> np.ndarray:
        left = np.cumsum(terms[:, anchor::-1], axis=1)[:, ::-1]
        return left + np.cumsum(terms[:, anchor:], axis=1)[:, h - 1 - anchor :]

    spread = run_sums(values**2) - run_sums(values) ** 2 / h
    first = np.argmax(spread <= spread.min(axis=1, keepdims=True) * (1 + 1e-12), axis=1)
    subsets = np.zeros((count, n), bool)
    members = np.take_along_axis(order, first[:, None] + np.arange(h), axis=1)
    np.put_along_axis(subsets, members, True, axis=1)
    return subsets
