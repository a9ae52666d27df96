"""Grouped counts as the single trials that they stand for."""

from typing import NamedTuple

import numpy as np

from simstudy.core.errors import StudyError

_MOST_TRIALS = 10_000_000


class Trials(NamedTuple):
    """Each trial's row among the groups, and its 0/1 response."""

    group: np.ndarray
    y: np.ndarray


def not_counts(counts: np.ndarray) -> np.ndarray:
    """Which entries are not whole numbers from zero up. A share times a total may be inexact."""
    return ~((counts > -1e-6) & (np.abs(counts - np.rint(counts)) < 1e-6))


def trials_of(counts: np.ndarray) -> Trials:
    """From rows of successes and failures. In each group the successes come first."""
    if (wrong := not_counts(counts)).any():
        raise StudyError(f"successes and failures must be counts, but one is {counts[wrong][0]:g}")
    if not 0 < counts.sum() <= _MOST_TRIALS:
        raise StudyError(
            f"the counts add up to {counts.sum():,.0f} trials. Each is fitted as a row of its own, "
            f"so there must be between 1 and {_MOST_TRIALS:,}"
        )
    cell = np.repeat(np.arange(counts.size), np.rint(counts).astype(int).ravel())
    return Trials(cell // 2, 1.0 - cell % 2)
