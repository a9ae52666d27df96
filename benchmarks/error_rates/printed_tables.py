"""How often a true printed value is said to differ, and a true table to differ beyond chance."""

import math

import numpy as np
from scipy import stats

from simstudy.core.sections import PrintedCell
from simstudy.measures.published.comparison import CHANCE, ERRORS, Miss, allowance, notes_on_misses
from simstudy.measures.uncertainty import share_of

TRIALS = 20_000


def _likely(share: float, count: int) -> list[tuple[int, float]]:
    """The numbers of events that are not negligible, with their probabilities."""
    chances = stats.binom.pmf(np.arange(count + 1), count, share)
    return [(events, chance) for events, chance in enumerate(chances) if chance > 1e-7]


def share_misses(ours: float, theirs: float, count: int, reps: int | None) -> float:
    """The chance of a miss, by enumeration. The paper prints 3 decimals, from `reps` or exactly."""
    printed = [(k / reps, p) for k, p in _likely(theirs, reps)] if reps else [(theirs, 1.0)]
    total, ratio = 0.0, count / reps if reps else 0.0
    for events, chance in _likely(ours, count):
        value, mcse, *_ = share_of(np.arange(count) < events, np.ones(count, bool))
        for share, own in printed:
            cell = PrintedCell([], "", round(share, 3), 0.001)
            allowed = allowance(cell, value, mcse, count, ratio, exact=False)
            total += chance * own * (abs(value - round(share, 3)) > allowed * (1 + 1e-9))
    return total


def beyond_chance(
    cells: int, methods: int, shift: float, trials: int, rng: np.random.Generator
) -> float:
    """The share of tables with a miss that is not put down to chance.

    A cell's methods have a correlation of 0.8. A tenth of the cells are off by `shift` errors.
    """
    count = 0
    for _ in range(trials):
        shared, own = rng.normal(size=(cells, 1)), rng.normal(size=(cells, methods))
        z = math.sqrt(0.8) * shared + math.sqrt(0.2) * own
        z[: cells // 10] += shift
        excess = np.abs(z) / ERRORS
        misses = [Miss(cell, excess[cell, j]) for cell, j in np.argwhere(excess > 1)]
        count += any(note != CHANCE for note in notes_on_misses(misses, z.size))
    return count / trials


def main() -> None:
    for count, reps in ((200, 1000), (1000, 1000), (1000, None)):
        shares = (0.5, 0.95, 0.99, 0.998)
        rates = ", ".join(f"{p}: {share_misses(p, p, count, reps):.2%}" for p in shares)
        print(f"true shares that miss, {count} against {reps or 'exact'}: {rates}")
    print(f"0.90 against a printed 0.95, 1000 each: {share_misses(0.9, 0.95, 1000, 1000):.1%} miss")
    rng = np.random.default_rng(1)
    for cells, methods in ((10, 1), (10, 4), (100, 1), (100, 4)):
        true, off = (beyond_chance(cells, methods, shift, TRIALS, rng) for shift in (0, 4))
        print(f"{cells} cells of {methods}, beyond chance: {true:.2%} if true, {off:.1%} if off")
