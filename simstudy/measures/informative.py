"""Whether a method fails on samples that are unlike the rest, as the other methods show."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np

from simstudy.core.fits import Fits
from simstudy.measures.cell_fits import CellFits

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


FEWEST_REPLICATIONS = 20  # on fewer, no contrast is beyond chance
_MOST_REPLICATIONS = 20_000
_MOST_WITNESSES = 3
_CHANCE_FOR_MARKS = 1e-3

Quantity = Literal["error", "estimate", "absolute error", "absolute deviation", "rejection rate"]


class Contrast(NamedTuple):
    """How another method, the witness, does where one method fails and where it does not.

    Attributes:
        chance: At most the probability of such a contrast if fits fail at random.
        replication: One on which the method failed.
    """

    chance: float
    witness: str
    coefficient: str
    quantity: Quantity
    where_failed: float
    elsewhere: float
    replication: int


def _quantities(fits: Fits, column: int, rows: np.ndarray) -> Iterator[tuple[Quantity, np.ndarray]]:
    estimate = fits.estimate[rows, column]
    if fits.truth is not None and np.isfinite(error := estimate - fits.truth[rows, column]).all():
        yield "error", error
        yield "absolute error", np.abs(error)
    elif np.isfinite(estimate).all():
        yield "estimate", estimate
        yield "absolute deviation", np.abs(estimate - np.median(estimate))
    if fits.reject is not None:
        yield "rejection rate", fits.reject[rows, column] == 1
    elif fits.p_value is not None:
        yield "rejection rate", fits.p_value[rows, column] <= 0.05


def _matters(values: np.ndarray, failed: np.ndarray) -> bool:
    """Whether leaving out the failures moves the mean by more than its Monte Carlo error."""
    rest = values[~failed]
    return bool(abs(values.mean() - rest.mean()) > rest.std() / len(rest) ** 0.5)


def _witnesses(
    cell: CellFits, estimator: str, coefficient: str, failed: np.ndarray, among: np.ndarray | bool
) -> Iterator[tuple[str, np.ndarray]]:
    """The methods with results both where this one fails and elsewhere, and in which rows."""
    for other in cell.methods:
        if other != estimator and cell.share_samples(estimator, other):
            fits = cell.fits(other)
            if coefficient in fits.names:
                gave = fits.gave(fits.names.index(coefficient)) & among
                rows = np.flatnonzero(gave[:_MOST_REPLICATIONS])
                if 0 < np.count_nonzero(failed[rows]) < len(rows):
                    yield other, rows


def strongest_contrast(
    cell: CellFits, estimator: str, coefficients: Sequence[str], among: np.ndarray | bool = True
) -> Contrast | None:
    """Its `chance` allows for being the strongest of several. `among` picks the samples."""
    fits, found, tried = cell.fits(estimator), [], 0
    for name in coefficients:
        failed = fits.failed(fits.names.index(name)) & among
        if len(failed) < FEWEST_REPLICATIONS or not failed.any():
            continue
        for other, rows in islice(
            _witnesses(cell, estimator, name, failed, among), _MOST_WITNESSES
        ):
            theirs, split = cell.fits(other), failed[rows]
            for quantity, values in _quantities(theirs, theirs.names.index(name), rows):
                tried += 1
                if _matters(values, split):
                    chance = chance_of_split(centred_ranks(values), split)
                    means = values[split].mean(), values[~split].mean()
                    found.append(Contrast(chance, other, name, quantity, *means, rows[split][0]))
    best = min(found, default=None)
    return best and best._replace(chance=min(best.chance * tried, 1.0))


def fails_informatively(cell: CellFits, estimator: str, coefficient: str | None = None) -> bool:
    """Whether the method is judged on a selection of the samples on which its rivals are judged.

    Without a coefficient, the first few stand for the whole fit. Failures at random are taken for
    a selection at most once in a thousand.
    """
    names = cell.coefficients(estimator)[:5] if coefficient is None else [coefficient]
    contrast = strongest_contrast(cell, estimator, names, cell.kept)
    return contrast is not None and contrast.chance < _CHANCE_FOR_MARKS
