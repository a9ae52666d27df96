"""How often the interval of `solve` misses."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy import optimize, special

from simstudy.api.solve.roots import Evaluate, Problem, Search
from simstudy.measures.uncertainty import Measured

Curve = Callable[[float], float]

TRIALS = 2000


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


# The curve, the spread of one replication, the target, the range, and whether it is whole.
CURVES: dict[str, tuple[Curve, Curve | None, float, tuple[float, float], bool]] = {
    "n, effect 0.5": (t_power, None, 0.8, (10, 500), True),
    "n, effect 2": (lambda n: t_power(n, 2), None, 0.8, (2, 100), True),
    "effect, n 64": (lambda effect: t_power(64, effect), None, 0.95, (0, 2), False),
    "n, RMSE": (lambda n: n**-0.5, lambda n: 0.7 * n**-0.5, 0.15, (5, 1000), True),
}


def searches(name: str, count: int, rng: np.random.Generator) -> pd.DataFrame:
    curve, spread, target, between, integer = CURVES[name]
    truth = optimize.brentq(lambda x: curve(x) - target, *between)
    problem = Problem(target, *between, integer, spread is None, None, 0.95, 200_000)
    rows = []
    for _ in range(count):
        search = Search(problem, simulated(curve, spread, rng))
        root = search.solve()
        rows.append((root.lower <= truth <= root.upper, root.excess, sum(search.reps.values())))
    return pd.DataFrame(rows, columns=["held", "excess", "reps"])


def main() -> None:
    rng = np.random.default_rng(1)
    for name in CURVES:
        found = searches(name, TRIALS, rng)
        held, reps = found["held"].mean(), found["reps"]
        print(f"{name}: {held:.1%} hold; {reps.median():,.0f} replications, at most {reps.max():,}")
