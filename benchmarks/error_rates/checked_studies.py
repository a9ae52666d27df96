"""Kinds of study for the checks: sound ones, and ones with a mistake put in on purpose.

Each kind is a function that gives the keys of a `Study`. Every model takes the sample size `n`,
through which the benchmark varies the number of cells.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from simstudy import Fit, Sample, vectorised

Keys = dict[str, Any]
Draw = Callable[..., np.ndarray]
Rng = np.random.Generator
_USUAL = ["bias", "empirical_se", "mse", "coverage", "interval_length"]


def location(draw: Draw, truth: float = 0.0) -> Any:
    """A model whose rows are `draw(rng, shape)`."""
    return vectorised(lambda rng, count, n: Sample(y=draw(rng, (count, n)), truth=truth))


def single(draw: Draw, measures: Any = ("bias", "empirical_se", "mse")) -> Keys:
    """An estimate that itself has the distribution of `draw`."""
    first = vectorised(lambda sample: sample.y[:, 0])
    return {"model": location(draw), "estimators": {"first": first}, "measures": measures}


def normal(rng: Rng, shape: Any) -> np.ndarray:
    return rng.normal(size=shape)


def coin(chance: float) -> Any:
    return location(lambda rng, shape: 1.0 * (rng.random(shape) < chance), chance)


def _student(sample: Sample) -> Fit:
    n = sample.y.shape[1]
    return Fit(sample.y.mean(1), se=sample.y.std(1, ddof=1) / n**0.5, df=n - 1)


def _t(sample: Sample) -> np.ndarray:
    fit = _student(sample)
    return fit.estimate / fit.se


def _p(sample: Sample) -> np.ndarray:
    return 2 * special.stdtr(sample.y.shape[1] - 1, -np.abs(_t(sample)))


def _sign_p(sample: Sample) -> np.ndarray:
    n, above = sample.y.shape[1], (sample.y > 0).sum(1)
    return np.minimum(2 * special.bdtr(np.minimum(above, n - above), n, 0.5), 1)


def _trimmed(sample: Sample, cut: float = 0.1) -> np.ndarray:
    ends = int(cut * sample.y.shape[1])
    return np.sort(sample.y)[:, ends : -ends or None].mean(1)


mean = vectorised(_student)
median = vectorised(lambda sample: np.median(sample.y, axis=1))
t_test = vectorised(lambda sample: Fit(p_value=_p(sample)))
sign_test = vectorised(lambda sample: Fit(p_value=_sign_p(sample)))


def means(model: Any, design: Keys | None = None, **keys: Any) -> Keys:
    methods = {"mean": mean, "median": median}
    usual = {"model": model, "estimators": methods, "measures": _USUAL, "design": design or {}}
    return usual | keys


def tests(model: Any, design: Keys | None = None, **keys: Any) -> Keys:
    methods = {"t": t_test, "sign": sign_test}
    return means(model, design, estimators=methods, measures=["rejection_rate"]) | keys


def beside_mean(method: Callable[[Sample], Any], **keys: Any) -> Keys:
    return means(location(normal), estimators={"mean": mean, "other": vectorised(method)}, **keys)


def altered(chance: float, change: Callable[[np.ndarray, Rng], Any]) -> Keys:
    """The mean, but `change(mean, rng)` in a share of the samples, and at least in one."""

    def method(sample: Sample) -> np.ndarray:
        estimate = sample.y.mean(1)
        chosen = (sample.rng.random(len(estimate)) < chance) | (len(estimate) == 1)
        return np.where(chosen, change(estimate, sample.rng), estimate)

    return beside_mean(method, measures=["bias", "mse"])


def failing(fails: Callable[[Sample], np.ndarray], **keys: Any) -> Keys:
    return beside_mean(lambda sample: np.where(fails(sample), np.nan, _trimmed(sample)), **keys)


@vectorised
def shifted(rng: Rng, count: int, n: int, shift: float = 0, scale: float = 1) -> Sample:
    return Sample(y=rng.normal(shift, scale, (count, n)), truth=shift)


def line(truth: Draw, order: Any = slice(None), **others: Any) -> Keys:
    """Least squares on a polynomial, whose coefficients come back in the given order."""

    def model(rng: Rng, count: int, n: int) -> Sample:
        beta = truth(rng, count)
        x = np.vander(np.linspace(-1, 1, n), beta.shape[1], increasing=True)
        y = beta @ x.T + rng.normal(size=(count, n))
        return Sample(y=y, truth={f"b{j}": column for j, column in enumerate(beta.T)})

    def solve(sample: Sample) -> np.ndarray:
        x = np.vander(np.linspace(-1, 1, sample.y.shape[1]), len(sample.names), increasing=True)
        return sample.y @ np.linalg.pinv(x).T

    methods = {"ols": lambda beta: beta[:, order], **others}
    estimators = {k: vectorised(lambda s, f=f: f(solve(s))) for k, f in methods.items()}
    return {"model": vectorised(model), "estimators": estimators, "measures": ["bias", "rmse"]}


def fixed(*beta: float) -> Draw:
    return lambda rng, count: np.tile(np.array(beta, float), (count, 1))


def fresh(rng: Rng, count: int) -> np.ndarray:
    return rng.normal(size=(count, 2))


def _odds_ratio(sample: Sample) -> Fit:
    half = sample.y.shape[1] // 2
    a, b = sample.y[:, :half].sum(1) + 0.5, sample.y[:, half : 2 * half].sum(1) + 0.5
    c, d = half + 1 - a, half + 1 - b
    return Fit(np.log(a * d / (b * c)), se=np.sqrt(1 / a + 1 / b + 1 / c + 1 / d))


def _wilson(sample: Sample) -> np.ndarray:
    z = special.ndtri(0.975)
    return (sample.y.sum(1) + z * z / 2) / (sample.y.shape[1] + z * z)


def _random_truth(rng: Rng, count: int, n: int) -> Sample:
    truth = rng.standard_t(3, count)
    return Sample(y=rng.normal(truth[:, None], 1, (count, n)), truth=truth)


def _many_means(rng: Rng, count: int, n: int) -> Sample:
    truth = np.linspace(-2, 2, 100)
    y = rng.normal(truth, n**-0.5, (count, 100))
    return Sample(y=y, truth=np.tile(truth, (count, 1)))


def _outliers(rng: Rng, count: int, n: int, share: float, size: float) -> Sample:
    y = rng.normal(size=(count, n))
    y[:, : round(share * n)] += size
    return Sample(y=y, truth=0)


def _by_law(rng: Rng, count: int, n: int, law: str) -> Sample:
    if law == "logistic":
        return Sample(y=rng.logistic(0, 0.55, (count, n)), truth=0)
    return Sample(y=rng.normal(size=(count, n)), truth=0)


def _predictor(sample: Sample, shrink: float) -> Fit:
    return Fit(extra={"loss": (shrink * sample.y.mean(1)) ** 2, "kept": (sample.y > 1).sum(1)})


def _threshold(sample: Sample) -> np.ndarray:
    estimate = sample.y.mean(1)
    return np.sign(estimate) * np.maximum(np.abs(estimate) - 0.35, 0)


_POPULATION = np.random.default_rng(0).lognormal(size=300)
_PROPORTIONS = {"mean": mean, "wilson": vectorised(_wilson)}

SOUND: dict[str, Keys] = {
    "normal": means(location(normal)),
    "skewed data": means(location(lambda rng, shape: rng.lognormal(size=shape), 1.65)),
    "t3 data": means(location(lambda rng, shape: rng.standard_t(3, shape))),
    "Cauchy data, medians": means(
        location(lambda rng, shape: rng.standard_cauchy(shape)),
        measures=["median_bias", "median_absolute_error", "coverage"],
    ),
    "t3 estimate": single(lambda rng, shape: rng.standard_t(3, shape)),
    "t5 estimate": single(lambda rng, shape: rng.standard_t(5, shape)),
    "lognormal estimate": single(lambda rng, shape: rng.lognormal(size=shape)),
    "chi-squared estimate": single(lambda rng, shape: rng.chisquare(1, shape)),
    "uniform estimate": single(lambda rng, shape: rng.random(shape)),
    "a die": single(lambda rng, shape: rng.integers(1, 7, shape)),
    "a rare count": single(lambda rng, shape: rng.poisson(0.05, shape)),
    "rounded estimate": single(lambda rng, shape: rng.normal(size=shape).round(2)),
    "proportion": means(coin(0.3), estimators=_PROPORTIONS),
    "rare proportion": means(coin(0.005), estimators=_PROPORTIONS),
    "log odds ratio": means(coin(0.3), estimators={"woolf": vectorised(_odds_ratio)}),
    "median of counts": means(location(lambda rng, shape: rng.poisson(3, shape), 3)),
    "finite population": means(location(lambda rng, shape: rng.choice(_POPULATION, shape), 1)),
    "mostly zero": beside_mean(_threshold),
    "on a boundary": beside_mean(lambda s: np.maximum(s.y.var(1) - 1, 0)),
    "a constant rival": beside_mean(lambda s: np.full(len(s.y), np.pi / 10)),
    "one estimate, two errors": beside_mean(lambda s: Fit(s.y.mean(1), se=s.y.std(1) / 5)),
    "fresh truth": means(vectorised(_random_truth)),
    "fresh coefficients": line(fresh, ridge=lambda beta: 0.7 * beta),
    "regression": line(fixed(1, 2, -1), ridge=lambda beta: 0.5 * beta),
    "null regression": line(fixed(0, 0), biased=lambda beta: beta + 1),
    "100 estimands": {
        "model": vectorised(_many_means),
        "estimators": {"shrunk": vectorised(lambda s: 0.8 * s.y)},
        "measures": {"mse": {"pool": True}},
    },
    "size and power": tests(shifted, {"shift": [0, 0.3, 3]}),
    "invariant tests": tests(shifted, {"scale": [1, 2]}),
    "invariant, common numbers": tests(shifted, {"scale": [1, 2]}, common="scale"),
    "like laws": tests(vectorised(_by_law), {"law": ["normal", "logistic"]}),
    "decisions": tests(
        shifted,
        {"shift": [0, 3]},
        estimators={
            "t": vectorised(lambda s: Fit(reject=_p(s) < 0.05)),
            "z": vectorised(lambda s: Fit(reject=np.abs(_t(s)) > 1.96)),
        },
    ),
    "permutation p-values": tests(
        location(normal),
        estimators={"p": vectorised(lambda s: Fit(p_value=np.ceil(20 * _p(s)) / 20))},
    ),
    "an option of one method": means(
        location(normal),
        {"cut": [0, 0.25]},
        estimators={"mean": mean, "trimmed": vectorised(_trimmed)},
    ),
    "breakdown": means(vectorised(_outliers), {"share": [0, 0.1], "size": [5, 1000]}),
    "losses alone": means(
        location(normal),
        estimators={k: partial(vectorised(_predictor), shrink=k / 2) for k in (1, 2)},
        measures={"loss": {"_target_": "mean", "of": "loss"}},
    ),
    "rare random failures": failing(lambda s: s.rng.random(len(s.y)) < 0.01),
    "random failures": failing(lambda s: s.rng.random(len(s.y)) < 0.25),
    "random failures, dropped": failing(
        lambda s: s.rng.random(len(s.y)) < 0.1, failures={"rule": "drop"}
    ),
}


def seeded(seeds: int, draw: Draw = normal) -> Any:
    def rows(rng: Rng, shape: tuple[int, int]) -> np.ndarray:
        own = map(np.random.default_rng, rng.integers(seeds, size=shape[0]))
        return np.array([draw(generator, shape[1]) for generator in own])

    return location(rows)


def _autoregressive(rng: Rng, shape: tuple[int, int]) -> np.ndarray:
    y = rng.normal(size=shape)
    for row in range(1, len(y)):
        y[row] += 0.7 * y[row - 1]
    return y


def _unused(rng: Rng, count: int, n: int, scale: float) -> Sample:
    return Sample(y=rng.normal(size=(count, n)), truth=0)


def _only_in_truth(rng: Rng, count: int, n: int, shift: float) -> Sample:
    return Sample(y=rng.normal(size=(count, n)), truth=shift)


def _among_significant(fits: Any) -> np.ndarray:
    return np.abs(fits.estimate[np.abs(fits.estimate / fits.se) > 1.5])


_shared = location(lambda rng, shape: rng.normal() + rng.normal(size=shape))
_ignoring = vectorised(lambda sample, cut: _trimmed(sample))


# By the checks of which one should find them.
def growing(draw: Draw, truth: float, *methods: Callable[[Sample], Any]) -> Keys:
    """With a factor that multiplies the sample size."""
    model = vectorised(
        lambda rng, count, n, size: Sample(y=draw(rng, (count, n * size)), truth=truth)
    )
    estimators = {method.__name__.strip("_"): vectorised(method) for method in methods}
    return {
        "model": model,
        "estimators": estimators,
        "design": {"size": [1, 6]},
        "measures": ["bias"],
    }


def _mean(sample: Sample) -> np.ndarray:
    return sample.y.mean(1)


def _halves(sample: Sample) -> np.ndarray:
    return 0.7 * sample.y[:, ::2].mean(1) + 0.3 * sample.y[:, 1::2].mean(1)


def _of_logs(sample: Sample) -> np.ndarray:
    logs = np.log(sample.y)
    return np.exp(logs.mean(1) + logs.var(1) / 2)


def _median(sample: Sample) -> np.ndarray:
    return np.median(sample.y, 1)


def _largest(sample: Sample) -> np.ndarray:
    return sample.y.max(1)


def _midrange(sample: Sample) -> np.ndarray:
    return sample.y.max(1) + 0.1 * sample.y.min(1)


def _shrunk(sample: Sample, by: float = 2.0) -> np.ndarray:
    return sample.y.mean(1) * (1 - by / sample.y.shape[1] ** 0.5)


def _shrunk_median(sample: Sample) -> np.ndarray:
    return _median(sample) * (1 - 2 / sample.y.shape[1] ** 0.5)


def _skewed(rng: Rng, shape: Any) -> np.ndarray:
    return rng.gamma(2, 0.5, shape)


# Sound studies of biased methods, and of poor standard errors.
SOUND |= {
    "a biased method beside a sound one": growing(_skewed, 1, _mean, _median),
    "two methods of unlike bias": growing(_skewed, 1, _median, _trimmed),
    "a bias of order 1/n": growing(lambda rng, shape: rng.random(shape), 1, _largest, _midrange),
    "a bias of order 1/root n": growing(
        lambda rng, shape: rng.normal(3, 1, shape), 3, _shrunk, _shrunk_median
    ),
    "standard errors half too small": beside_mean(
        lambda s: Fit(_median(s), se=0.5 * _student(s).se * 1.25)
    ),
    "standard errors twice too large": beside_mean(
        lambda s: Fit(_trimmed(s), se=2 * _student(s).se)
    ),
}

MISTAKEN: dict[tuple[str, ...], dict[str, Keys]] = {
    ("dependent_replications",): {
        "shared effect": means(_shared),
        "shared effect, tests": tests(_shared),
        "small shared effect": means(location(lambda r, s: 0.25 * r.normal() + r.normal(size=s))),
        "shared scale": means(location(lambda r, s: r.lognormal() * r.normal(size=s))),
        "shared sample": means(location(lambda r, s: np.tile(r.normal(size=s[1]), (s[0], 1)))),
        "state carried over": means(location(_autoregressive)),
    },
    ("wrong_scale",): {
        "a variance": beside_mean(
            lambda s: Fit(np.median(s.y, 1), se=1.57 / s.y.shape[1] * s.y.var(1))
        ),
        "no root of n": beside_mean(lambda s: Fit(np.median(s.y, 1), se=1.25 * s.y.std(1))),
        "the root of n twice": beside_mean(
            lambda s: Fit(_trimmed(s), se=s.y.std(1) / s.y.shape[1])
        ),
    },
    ("wrong_truth",): {
        "a median for a mean": growing(
            lambda rng, shape: rng.lognormal(0, 0.7, shape), 1, _mean, _of_logs
        ),
        "a rate for a scale": growing(
            lambda rng, shape: rng.gamma(4, 0.5, shape), 0.5, _mean, _halves
        ),
    },
    ("unseeded",): {
        "a generator of its own": beside_mean(
            lambda s: np.random.default_rng().permuted(s.y, axis=1)[:, 1:].mean(1)
        ),
    },
    ("repeated_samples",): {
        "one seed": means(seeded(1)),
        "three seeds": means(seeded(3)),
        "ten seeds, tests": tests(seeded(10)),
        "ten seeds, counts": means(seeded(10, lambda rng, n: rng.poisson(3, n))),
        "100 seeds": means(seeded(100)),
        "1,000 seeds": means(seeded(1000)),
        "a seed for each block": means(
            location(lambda r, s: np.random.default_rng(1).normal(size=s))
        ),
    },
    ("wild_fits", "heavy_tails"): {
        "one sentinel": altered(0, lambda estimate, rng: -999),
        "sentinels": altered(0.01, lambda estimate, rng: 99),
        "many sentinels": altered(0.2, lambda estimate, rng: -999),
        "diverged fits": altered(0.02, lambda estimate, rng: rng.normal(0, 50, len(estimate))),
        "wild standard errors": beside_mean(
            lambda s: Fit(s.y.mean(1), se=s.y.std(1) * np.where(s.y[:, 0] > 2, 1e4, 0.2))
        ),
        "Cauchy mean": means(location(lambda rng, shape: rng.standard_cauchy(shape))),
        "weak ratio": beside_mean(lambda s: s.y[:, ::2].mean(1) / (0.1 + s.y[:, 1::2].mean(1))),
    },
    ("informative_failures",): {
        "fails when far": failing(lambda s: np.abs(_t(s)) > 1.5),
        "fails when low": failing(lambda s: _t(s) < -1.3),
        "fails when near": failing(lambda s: np.abs(_t(s)) < 0.3),
        "tends to fail when high": failing(lambda s: _t(s) + s.rng.normal(size=len(s.y)) > 1),
    },
    ("identical_methods",): {
        "unused option": means(
            location(normal), estimators={k: partial(_ignoring, cut=k / 10) for k in (1, 2)}
        ),
        "one test twice": tests(location(normal), estimators={"a": sign_test, "b": sign_test}),
    },
    ("idle_factor",): {
        "unused by the model": means(vectorised(_unused), {"scale": [1, 2, 4]}),
        "used for the truth alone": tests(vectorised(_only_in_truth), {"shift": [0, 0.5]}),
        "misspelt level": means(vectorised(_by_law), {"law": ["normal", "logistic", "laplace"]}),
        "unused by the method": means(
            location(normal), {"cut": [0.1, 0.2]}, estimators={"trimmed": _ignoring}
        ),
    },
    ("swapped_estimands",): {
        "slope first": line(fixed(1, 2), [1, 0]),
        "close truths": line(fixed(0, 0.5), [1, 0]),
        "intercept last": line(fixed(1, 2, -1), [1, 2, 0]),
        "fresh and swapped": line(fresh, [1, 0]),
    },
    ("impossible_values",): {
        "Boolean p-value": tests(
            location(normal), estimators={"t": vectorised(lambda s: Fit(p_value=_p(s) < 0.05))}
        ),
        "doubled tail": beside_mean(lambda s: Fit(p_value=2 * special.ndtr(_t(s)))),
        "negative error": beside_mean(lambda s: Fit(s.y.mean(1), se=s.y[:, 0] + 1.5)),
    },
    ("few_replications",): {
        "errors mostly missing": beside_mean(
            lambda s: Fit(s.y.mean(1), se=np.where(s.y[:, 0] > 1, 0.2, np.nan))
        ),
        "conditional measure": means(location(normal), measures=[_among_significant]),
    },
    ("mixed_tests",): {
        "Wald among p-values": beside_mean(lambda s: Fit(p_value=_sign_p(s)), measures=["power"])
    },
}
