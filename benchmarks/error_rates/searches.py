"""How often the interval of `solve` misses, and how often it finds a crossing that is not there."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy import optimize, special

from simstudy.api.search.roots import Evaluate, OutOfRange, Problem, Search
from simstudy.measures.uncertainty import Measured, share_of

Curve = Callable[[float], float]

TRIALS = 2000
_MAX_REPS = 200_000


def t_power(n: float, effect: float = 0.5) -> float:
    df, shift = 2 * n - 2, effect * (n / 2) ** 0.5
    return 1 - np.nan_to_num(special.ncfdtr(1, df, shift**2, special.fdtri(1, df, 0.95)))


def simulated(curve: Curve, spread: Curve | None, rng: np.random.Generator) -> Evaluate:
    """Totals of replications that are drawn at once: 0 or 1 each, unless they have a `spread`."""
    totals: dict[float, tuple[float, int]] = {}

    def evaluate(reps: Mapping[float, int]) -> dict[float, Measured]:
        points = {}
        for x, count in reps.items():
            total, done = totals.get(x, (0, 0))
            more, mean = count - done, curve(x)
            if spread:
                total += rng.normal(more * mean, spread(x) * more**0.5)
            else:
                total += rng.binomial(more, mean)
            totals[x], value = (total, count), total / count
            deviation = spread(x) if spread else (value * (1 - value)) ** 0.5
            points[x] = Measured(value, deviation / count**0.5, count)
        return points

    return evaluate


def on_common_samples(curve: Curve, rng: np.random.Generator) -> Evaluate:
    """A replication rejects if its own uniform number, the same at every value, is small enough."""
    uniform = rng.random(_MAX_REPS)

    def evaluate(reps: Mapping[float, int]) -> dict[float, Measured]:
        events = {x: uniform[:count] < curve(x) for x, count in reps.items()}
        return {x: share_of(own, np.ones(len(own), bool)) for x, own in events.items()}

    return evaluate


def levelling_off(top: float) -> Curve:
    return lambda n: top * special.ndtr(0.4 * n**0.5 - 1.96)


# The curve, the spread of one replication, the target, the range, and whether it is whole.
CURVES: dict[str, tuple[Curve, Curve | None, float, tuple[float, float], bool]] = {
    "n, effect 0.5": (t_power, None, 0.8, (10, 500), True),
    "n, effect 2": (lambda n: t_power(n, 2), None, 0.8, (2, 100), True),
    "effect, n 64": (lambda effect: t_power(64, effect), None, 0.95, (0, 2), False),
    "n, RMSE": (lambda n: n**-0.5, lambda n: 0.7 * n**-0.5, 0.15, (5, 1000), True),
}


def searches(name: str, count: int, rng: np.random.Generator, common: bool = False) -> pd.DataFrame:
    curve, spread, target, between, integer = CURVES[name]
    truth = optimize.brentq(lambda x: curve(x) - target, *between)
    problem = Problem(target, *between, integer, spread is None, None, 0.95, _MAX_REPS)
    rows = []
    for _ in range(count):
        noisy = on_common_samples(curve, rng) if common else simulated(curve, spread, rng)
        search = Search(problem, noisy)
        root = search.solve()
        rows.append((root.lower <= truth <= root.upper, root.excess, sum(search.reps.values())))
    return pd.DataFrame(rows, columns=["held", "excess", "reps"])


def plateaus(top: float, count: int, rng: np.random.Generator) -> pd.Series:
    """The outcomes of searches for a power of 0.8 on a curve that levels off at `top`."""
    curve, outcomes = levelling_off(top), []
    truth = optimize.brentq(lambda n: curve(n) - 0.8, 10, 1000) if top > 0.8 else np.inf
    problem = Problem(0.8, 10, 1000, True, True, None, 0.95, _MAX_REPS)
    for _ in range(count):
        try:
            root = Search(problem, simulated(curve, None, rng)).solve()
        except OutOfRange:
            outcomes.append("out of range")
            continue
        if np.isinf(root.upper - root.lower):
            outcomes.append("unbounded")
        else:
            outcomes.append("bounded and right" if root.lower <= truth <= root.upper else "wrong")
    return pd.Series(outcomes)


def main() -> None:
    rng = np.random.default_rng(1)
    for name, common in [*((name, False) for name in CURVES), ("effect, n 64", True)]:
        found = searches(name, TRIALS, rng, common)
        held, reps = found["held"].mean(), found["reps"]
        print(
            f"{name}{', common samples' * common}: {held:.1%} hold; {reps.median():,.0f} "
            f"replications, at most {reps.max():,}"
        )
    for top in (0.79, 0.798, 0.8, 0.81, 0.83):
        shares = plateaus(top, TRIALS // 2, rng).value_counts(normalize=True)
        print(f"levels off at {top}: {', '.join(f'{p:.1%} {name}' for name, p in shares.items())}")
