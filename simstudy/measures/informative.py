"""Whether a method fails on samples that are unlike the rest, as the other methods show."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from simstudy.core.fits import Fits
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.ranks import centred_ranks, chance_of_split

_MOST_ESTIMANDS = 5
_MOST_WITNESSES = 3
_MOST_REPLICATIONS = 20_000
_CHANCE_FOR_MARKS = 1e-3

Quantity = Literal["error", "estimate", "absolute error", "deviation", "rejection"]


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


def _quantities(fits: Fits, column: int) -> Iterator[tuple[Quantity, np.ndarray]]:
    first = slice(_MOST_REPLICATIONS), column
    estimate = fits.estimate[first]
    if fits.truth is not None and not np.isnan(error := estimate - fits.truth[first]).all():
        yield "error", error
        yield "absolute error", np.abs(error)
    elif not np.isnan(estimate).all():
        yield "estimate", estimate
        yield "deviation", np.abs(estimate - np.nanmedian(estimate))
    if (reject := getattr(fits, "reject", None)) is not None:
        yield "rejection", reject[first]
    elif fits.p_value is not None:
        yield (
            "rejection",
            np.where(np.isnan(fits.p_value[first]), np.nan, fits.p_value[first] <= 0.05),
        )


def _matters(values: np.ndarray, failed: np.ndarray) -> bool:
    """Whether leaving out the failures moves the mean by more than its Monte Carlo error."""
    rest = values[~failed]
    return bool(abs(values.mean() - rest.mean()) > rest.std() / len(rest) ** 0.5)


def _contrasts(
    cell: CellFits, estimator: str, among: np.ndarray | bool
) -> Iterator[Contrast | None]:
    """One for each comparison made; None where it shows nothing."""
    fits = cell.fits(estimator)
    if not fits.status.any() and not np.isnan(fits.estimate).any():
        return
    failures = {name: fits.failed(fits.names.index(name)) & among for name in fits.reported()}
    names = sorted(failures, key=lambda name: -np.count_nonzero(failures[name]))[:_MOST_ESTIMANDS]
    if not names or not failures[names[0]].any():
        return
    others = [o for o in cell.estimators if o != estimator and cell.share_samples(estimator, o)]
    for name in names:
        failed, witnesses = failures[name][:_MOST_REPLICATIONS], 0
        for other in others:
            theirs = cell.fits(other)
            if name not in theirs.names or witnesses == _MOST_WITNESSES:
                continue
            column = theirs.names.index(name)
            gave = (theirs.gave(column) & among)[:_MOST_REPLICATIONS]
            if not (gave & failed).any() or not (gave & ~failed).any():
                continue
            witnesses += 1
            for quantity, values in _quantities(theirs, column):
                known = np.flatnonzero(gave & np.isfinite(values))
                own, split = values[known], failed[known]
                if split.all() or not split.any() or not _matters(own, split):
                    yield None
                    continue
                chance = chance_of_split(centred_ranks(own), split)
                means = own[split].mean(), own[~split].mean()
                yield Contrast(chance, other, name, quantity, *means, int(known[split][0]))


def strongest_contrast(
    cell: CellFits, estimator: str, among: np.ndarray | bool = True
) -> Contrast | None:
    """Its `chance` allows for being the strongest of several. `among` picks the samples."""
    tried = list(_contrasts(cell, estimator, among))
    best = min(filter(None, tried), default=None)
    return best and best._replace(chance=min(best.chance * len(tried), 1.0))


def fails_informatively(cell: CellFits, estimator: str) -> bool:
    """Whether the method is judged on a selection of the samples on which its rivals are judged.

    Failures at random are taken for that in at most one cell in a thousand.
    """
    contrast = strongest_contrast(cell, estimator, cell.kept)
    return contrast is not None and contrast.chance < _CHANCE_FOR_MARKS
