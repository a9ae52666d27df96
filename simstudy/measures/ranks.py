"""Ranks, and a test on them that assumes nothing of the values' distribution."""

import math

import numpy as np

_TILTS = 2.0 ** np.arange(-2, 7)


def centred_ranks(values: np.ndarray) -> np.ndarray:
    """Along the last axis, between -1/2 and 1/2 with mean 0. Equal values share a rank.

    NaN has no rank, and gets 0.
    """
    count = values.shape[-1]
    order = np.argsort(values, axis=-1)
    ordered = np.take_along_axis(values, order, -1)
    steps = np.ones((*values.shape[:-1], count + 1), bool)
    steps[..., 1:-1] = ordered[..., 1:] != ordered[..., :-1]
    positions = np.arange(count)
    first = np.maximum.accumulate(positions * steps[..., :-1], -1)
    from_end = np.maximum.accumulate(positions * steps[..., :0:-1], -1)[..., ::-1]
    known = ~np.isnan(ordered)
    size = np.maximum(known.sum(-1, keepdims=True), 1)
    ranks = np.empty(values.shape)
    np.put_along_axis(ranks, order, known * (first + count - from_end - size) / (2 * size), -1)
    return ranks


def chance_of_split(scores: np.ndarray, chosen: np.ndarray) -> float:
    """A bound on the chance that as many scores, taken at random, have a sum so far from the mean.

    It is Chernoff's, which holds without replacement too (Hoeffding, 1963). Unlike a normal
    approximation it stays true for a handful of scores, and for scores that are nearly all tied.
    """
    if 2 * np.count_nonzero(chosen) > len(chosen):
        chosen = ~chosen
    count, centred = np.count_nonzero(chosen), scores - scores.mean()
    total, variance = centred[chosen].sum(), np.mean(centred * centred)
    if total * total <= 4 * count * variance:
        return 1.0
    exponents = []
    for tilt in _TILTS * total / (count * variance):
        tilted = tilt * centred
        top = tilted.max()
        exponents.append(count * (top + math.log(np.exp(tilted - top).mean())) - tilt * total)
    return min(2 * math.exp(min(*exponents, 0)), 1.0)
