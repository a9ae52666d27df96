"""Fitting the complete rows of samples in which some values are missing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from simstudy.core.fit import SINGULAR
from simstudy.core.fits import Fits
from simstudy.core.notes import add_notes
from simstudy.core.sample import Samples

_NOTE = "Rows with a missing value were left out, and the complete rows were fitted."
_OF_ROWS = ("weights", "influence")


def complete_rows(samples: Samples) -> np.ndarray:
    """For each sample and row, whether the response and all the covariates are there."""
    return ~(np.isnan(samples.y) | np.isnan(samples.x).any(axis=1))


def _part(samples: Samples, members: list[int], kept: np.ndarray) -> Samples:
    """Some samples, which all keep the same number of rows, with just those rows."""
    rows = kept.nonzero()[1].reshape(len(members), -1)
    extra = {name: [values[i] for i in members] for name, values in samples.extra.items()}
    if "binomial_group" in extra:  # the one entry for each row that an estimator reads
        extra["binomial_group"] = list(
            np.take_along_axis(np.array(extra["binomial_group"]), rows, 1)
        )
    return replace(
        samples,
        x=np.take_along_axis(samples.x[members], rows[:, None], axis=2),
        y=np.take_along_axis(samples.y[members], rows, axis=1),
        truth=samples.truth[members],
        streams=samples.streams.take(members),
        extra=extra,
    )


def _enter(fits: Fits, part: Fits, members: list[int], kept: np.ndarray) -> None:
    """A row that was left out has a weight and an influence of zero."""
    for name, values in vars(part).items():
        if not isinstance(values, np.ndarray):
            continue
        if name in _OF_ROWS:
            given, values = values, np.zeros(kept.shape)
            values[kept] = given.ravel()
        if getattr(fits, name) is None:
            setattr(fits, name, np.full((len(fits), *values.shape[1:]), np.nan))
        getattr(fits, name)[members] = values
    for name, values in part.extra.items():
        fits.extra.setdefault(name, np.full(len(fits), np.nan))[members] = values
    fits.messages |= {members[index]: text for index, text in part.messages.items()}


def fit_complete_rows(fit: Callable[[Samples], Fits], samples: Samples) -> Fits:
    """Kernels need samples of one size, so those that keep as many rows are fitted together."""
    kept = complete_rows(samples)
    sizes = kept.sum(axis=1)
    fits = Fits(np.full(samples.x.shape[:2], np.nan), np.full(len(samples), SINGULAR, np.int8))
    for size in np.unique(sizes[sizes > 0]):
        members = np.flatnonzero(sizes == size).tolist()
        _enter(fits, fit(_part(samples, members, kept[members])), members, kept[members])
    add_notes(fits, dict.fromkeys(np.flatnonzero(sizes < kept.shape[1]).tolist(), _NOTE))
    return fits
