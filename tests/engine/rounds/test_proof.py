"""A replication depends on its number alone, or the study is refused before any work."""

import functools
import random
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest
import toys
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression, SGDRegressor

import simstudy
from simstudy import Sample, StudyError

SEEDED, BUFFER, FIRST = np.random.default_rng(5), np.zeros(5), {}


def first_size(rng, n):
    return Sample(y=rng.normal(size=FIRST.setdefault("n", n)), truth=0)


@functools.cache
def random_design():
    return np.random.uniform(size=5)


MODELS = {
    "own generator": lambda rng, n: Sample(y=SEEDED.normal(size=n)),
    "unseeded": lambda rng, n: Sample(y=np.random.default_rng().normal(size=n)),
    "in one cell": lambda rng, n: Sample(y=(SEEDED if n == 20 else rng).normal(size=n)),
    "in a table": lambda rng, n: Sample(y=pd.DataFrame({"a": SEEDED.choice(["u", "v"], n)})),
    "in the truth": lambda rng, n: Sample(y=rng.normal(size=n), truth=SEEDED.normal()),
    "cached draw": lambda rng, n: Sample(y=random_design() + rng.normal()),
    "one buffer": lambda rng, n: Sample(y=rng.random(out=BUFFER)),
    "first cell's size": first_size,
    "vectorised": simstudy.vectorised(lambda rng, count, n: Sample(y=SEEDED.random((count, n)))),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_whose_samples_differ_is_refused(run, name):
    with pytest.raises(StudyError, match=r"the model \(.*rng.*setup"):
        run(toys.study(model=MODELS[name], estimators={"one": lambda sample: 1.0}))
    assert not Path("runs").exists()


def test_so_is_a_setup_or_a_contamination(run):
    with pytest.raises(StudyError, match="the setup"):
        run(toys.study(setup=lambda rng: {"mu": SEEDED.normal()}))
    with pytest.raises(StudyError, match="spoil"):
        run(toys.study(contamination=spoil))


def spoil(sample):
    sample.y[0] += SEEDED.normal()
    return sample


class Warm:
    last = 0.0

    def __call__(self, sample):
        self.last = (self.last + sample.y.mean()) / 2
        return self.last


def learnt(sample, learner):
    return learner.fit(np.arange(len(sample.y))[:, None] / 9, sample.y).intercept_


@pytest.mark.parametrize(
    "method",
    [
        Warm(),
        lambda sample: SEEDED.choice(sample.y, 9).mean(),
        lambda sample: simstudy.Fit(reject=SEEDED.random() < 0.5),
        functools.partial(learnt, learner=SGDRegressor(warm_start=True, random_state=0)),
    ],
)
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_method_that_carries_state_is_refused(run, method, jobs):
    with pytest.raises(StudyError, match=r"estimator 'own'.*from fit to fit"):
        run(toys.study(estimators={"mean": toys.mean, "own": method}), jobs=jobs)
    assert not toys.chunk_files()


def test_a_memo_and_a_learner_that_starts_afresh_pass_and_are_left_untouched(run):
    memo, learner = {}, LinearRegression()

    def weighted(sample):
        return sample.y.sum() * memo.setdefault(len(sample.y), 1 / len(sample.y))

    results = run(toys.study(estimators=[weighted, functools.partial(learnt, learner=learner)]))
    assert results.checks.empty and not memo and not hasattr(learner, "coef_")


@numba.njit
def compiled_draw():
    return random.random()


def rarely(sample):
    return random.gauss(0, 1) if sample.y[0] > 2 else sample.y[0]


def test_pythons_random_follows_the_replication_and_is_put_back(run):
    study = toys.study(
        model=lambda rng, n: Sample(y=np.array([random.gauss(1, 1) for _ in range(n)]), truth=1),
        estimators={"rare": rarely, "compiled": lambda sample: compiled_draw()},
        losses={"noise": lambda sample, fit: random.random()},
    )
    state, fits = random.getstate(), run(study).fits()
    assert random.getstate() == state and fits["estimate"].is_unique
    assert_frame_equal(run(study, jobs=2, runs="workers").fits(), fits, check_exact=True)
    again = simstudy.replay(study, 33, n=5).fits["compiled"].estimate[0]
    assert again == fits.query("n == 5 and estimator == 'compiled'")["estimate"].iloc[33]


def test_what_a_setup_returns_reaches_the_workers_with_its_class(run):
    class Law:
        shift = 3

    def model(rng, law, x, draw):
        return Sample(y=np.array([isinstance(law, Law) * draw(), x[-1]]))

    def setup(rng, n):
        return {"law": Law(), "x": np.full(100_000, n), "draw": lambda: Law.shift * n}

    study = toys.study(model=model, setup=setup, estimators={"sum": lambda s: s.y.sum()}, reps=4)
    assert list(run(study, jobs=2).fits()["estimate"]) == [20] * 4 + [80] * 4
