"""Vectorised functions: the results of plain ones, whatever the batches, and the slips refused."""

import math
import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toys
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import simstudy
from simstudy import Fit, Sample, Study, StudyError, estimators, vectorised
from simstudy.core.streams import Streams, draws_between
from simstudy.engine import task
from simstudy.engine.fits.fitter import Fitter
from simstudy.engine.gaps import Quota, needs_of
from simstudy.engine.samples import blocks
from simstudy.study.plan import make_plan

LOGISTIC = {"_target_": "logistic", "n": 40, "beta": [0, 1]}


@vectorised
def normal(rng, count, n=10):
    return Sample(y=rng.normal(1, 1, (count, n)), truth=1)


@vectorised
def mean(sample):
    n = sample.y.shape[-1]
    return Fit(sample.y.mean(axis=-1), se=sample.y.std(axis=-1, ddof=1) / n**0.5, df=n - 1)


@vectorised
def bagged(sample):
    count, n = sample.y.shape
    picked = np.take_along_axis(sample.y, sample.rng.integers(n, size=(count, n)), axis=1)
    return picked.mean(axis=1) + np.random.normal(size=count)


@vectorised
def outlier(sample, size=5):
    sample.y[:, 0] += size * sample.rng.normal(size=len(sample.y))
    return sample


@vectorised
def noisy_error(sample, fit):
    return fit.estimate[:, 0] - sample.truth + sample.rng.normal(size=len(sample.y))


def study(**changes):
    return Study(**{"model": normal, "estimators": [mean], "reps": 40} | changes)


def numbers(results, name):
    return (
        results.fits().query("estimator == @name").drop(columns="estimator").reset_index(drop=True)
    )


def same(first, second):
    assert_frame_equal(first, second, check_exact=True)


@pytest.mark.parametrize("model", [normal, toys.normal])
@pytest.mark.parametrize("contamination", [None, outlier])
def test_vectorised_and_plain_estimators_agree_on_any_model(run, model, contamination):
    both = {"fast": mean, "plain": toys.mean}
    results = run(study(model=model, contamination=contamination, estimators=both))
    assert_frame_equal(numbers(results, "fast"), numbers(results, "plain"), rtol=1e-12)
    assert numbers(results, "fast")["estimate"].is_unique


@pytest.mark.parametrize("model", [normal, toys.normal])
def test_results_do_not_depend_on_reps_batches_or_replay(run, monkeypatch, model):
    mixed = [bagged, toys.jittered]
    long = study(model=model, contamination=outlier, estimators=mixed, losses=[noisy_error])
    long.reps = 20
    run(long, runs="extended")
    long.reps = 140
    fits = run(long).fits()
    assert fits["noisy_error"].is_unique
    same(run(long, runs="extended").fits(), fits)
    monkeypatch.setattr(task, "_BATCH_NUMBERS", 700)
    same(run(long, runs="small").fits(), fits)
    stored = fits.query("replication == 77").set_index("estimator")
    for name, fit in simstudy.replay(long, 77).fits.items():
        assert [*fit.estimate, *fit.extra.values()] == list(
            stored.loc[name, ["estimate", "noisy_error"]]
        )


def test_workers_give_the_same(run):
    shared = study(
        estimators={"bagged": bagged, "local": vectorised(lambda s: s.y[:, 0])}, reps=700
    )
    same(run(shared, jobs=2).fits(), run(shared, runs="alone").fits())


def test_a_seeds_blocks_are_pinned():
    edges = [sorted({blocks.block_of(r, size).start for r in range(4100)}) for size in (2048, 64)]
    assert edges[0] == [0, 1, 16, 128, 512, 1024, 2048, 4096]
    assert edges[1][:6] == [0, 1, 16, 64, 128, 192]
    assert [blocks.longest_block(n) for n in (0, 64, 65, 10**4, 10**7)] == [2048, 2048, 1024, 8, 1]
    rng = Streams("1|normal{}|", [16]).generators("model")[0]
    assert_array_equal(simstudy.replay(study(), 20).sample.y, rng.normal(1, 1, (112, 10))[4])


@pytest.mark.parametrize("count", [0, 1, 6, 12_345])
def test_draws_are_counted(count):
    rng = Streams("key", [0]).generators("model")[0]
    before = rng.bit_generator.state
    rng.random(count)
    assert draws_between(before, rng.bit_generator.state) == count


def test_an_object_may_be_vectorised_in_any_of_three_ways(run):
    class Method:
        @vectorised
        def __call__(self, sample, column=1):
            return sample.y[:, column]

    ways = {"object": Method(), "method": Method().__call__, "wrapped": vectorised(Method())}
    results = run(study(estimators=ways | {"plain": lambda sample: sample.y[1]}))
    for way in ways:
        same(numbers(results, way), numbers(results, "plain"))


def test_large_samples_come_few_at_a_time(run, calls):
    @vectorised
    def summarised(rng, count, rows):
        sys.calls.append(count)
        return Sample(y=rng.normal(size=(count, rows)).mean(axis=1))

    run(study(model=summarised, design={"rows": 20_000}, estimators=[vectorised(lambda s: s.y)]))
    assert max(calls) == 4


def test_a_bootstrap_gets_few_samples_at_a_time(run, calls):
    @vectorised
    def bootstrap(sample):
        sys.calls.append(count := len(sample.y))
        return sample.rng.random((count, 500, 10)).mean(axis=(1, 2))

    resampled = study(estimators=[bootstrap], reps=128)
    estimates = run(resampled).fits()["estimate"]
    assert max(calls) == 16 and estimates.is_unique
    assert simstudy.replay(resampled, 99).fits["bootstrap"].estimate[0] == estimates[99]


@pytest.mark.parametrize(
    "slip",
    [
        lambda s: s.y.mean(),
        lambda s: s.y.mean(axis=0),
        lambda s: s.y[0],
        lambda s: Fit(s.y.mean(axis=1), se=s.y.std()),
        lambda s: (s.y - s.y.mean()).var(axis=1) + s.y.mean(),
        lambda s: Fit(p_value=stats.ttest_1samp(s.y.ravel(), 0).pvalue),
        lambda s: {"fine": s.y[:, 0], "scaled": s.y[:, 0] / s.y.max()},
        lambda s: Fit(extra={"largest": s.y.max()}),
        lambda s: s.y.mean() + s.rng.normal(size=len(s.y)),
    ],
)
def test_a_forgotten_axis_is_refused(run, slip):
    with pytest.raises(StudyError, match=r"estimators.it is marked.*axis=-1\), not y.mean\(\)"):
        run(study(estimators={"it": vectorised(slip)}, design={"n": 10}))
    assert not toys.chunk_files()


def test_a_forgotten_axis_is_refused_in_the_other_roles(run):
    def first_rows(sample):
        sample.y[:20] += 10
        return sample

    with pytest.raises(StudyError, match="contamination is marked"):
        run(study(contamination=vectorised(first_rows)))
    with pytest.raises(StudyError, match=r"losses.it is marked"):
        run(study(losses={"it": vectorised(lambda sample, fit: (fit.estimate**2).mean())}))
    for drawn in ({"x": 15}, {"truth": None}, {"y": 3}):
        ((field, size),) = drawn.items()
        model = partial(lambda rng, count, f, k: Sample(**{f: rng.normal(size=k)}), f=field, k=size)
        with pytest.raises(StudyError, match=f"{field} is .* leading axis"):
            run(study(model=vectorised(model), estimators={"it": lambda sample: 0}))
    with pytest.raises(StudyError, match=r"f\(rng, count, n"):
        run(study(model=vectorised(toys.normal), design={"n": 5}))


def test_a_shared_stopping_rule_is_no_slip(run):
    @vectorised
    def iterated(sample):
        centre = np.zeros(len(sample.y))
        while np.abs(step := np.tanh(sample.y - centre[:, None]).mean(axis=1)).max() > 1e-4:
            centre += step
        return centre

    assert run(study(estimators=[iterated])).failures.empty


def test_trouble_is_recorded_for_the_samples_that_cause_it(run):
    @vectorised
    def touchy(sample):
        first = sample.y[:, 0]
        if (first > 2.5).any():
            raise ValueError("too large")
        if (first < 0).any():
            warnings.warn("negative", stacklevel=1)
        status = np.where(sample.y[:, 1] > 2, "no_convergence", "ok")
        return Fit(np.where(first < -0.5, np.nan, first), status=status)

    @vectorised
    def fussy(sample, fit):
        assert (sample.y[:, 2] < 3).all()
        return fit.estimate["theta"]

    results = run(study(estimators=[touchy], losses=[fussy], reps=128))
    columns = {str(j): partial(lambda sample, j: sample.y[j], j=j) for j in range(3)}
    y = run(study(estimators=columns, reps=128)).fits()["estimate"].to_numpy().reshape(3, -1)
    causes = [y[0] > 2.5, y[1] > 2, (y[0] < -0.5) | (y[2] >= 3)]
    assert all(cause.any() for cause in causes)
    expected = np.select(causes, ["error", "no_convergence", "error"], "ok")
    assert list(results.fits()["status"]) == list(expected)
    assert_array_equal(results.fits()["fussy"], np.where(expected == "ok", y[0], np.nan))
    assert results.warnings["count"].sum() == ((y[0] < 0) & (expected == "ok")).sum() > 0


def test_one_that_always_raises_stops_the_run_and_reaches_the_debugger(run):
    broken = study(estimators={"it": vectorised(lambda sample: 1 / 0)})
    with pytest.raises(StudyError, match=r"(?s)failed on every.*ZeroDivisionError"):
        run(broken)
    with pytest.raises(ZeroDivisionError):
        simstudy.replay(broken, 5, estimator="it")


@pytest.mark.parametrize("n", [15, 8])
def test_named_estimands_groups_and_fixed_parts(run, n):
    @vectorised
    def model(rng, count, x):
        shift = rng.normal(size=count)
        groups = shift[:, None] + np.zeros(n), rng.normal(size=(count, 3))
        return Sample(groups, x, {"shift": shift, "scale": 2}, extra={"kind": "two", "k": 3})

    def methods(sample):
        treated, _ = sample.y
        assert (sample.extra, sample.x.shape[-2:]) == ({"kind": "two", "k": 3}, (n, 2))
        scale = sample.truth["scale"] + sample.x[..., 0, 0]
        return {"one": {"shift": treated[..., 0]}, "two": Fit({"scale": scale, "shift": 0 * scale})}

    def setup(rng):
        return {"x": np.ones((n, 2))}

    fast, plain = (
        run(study(model=model, setup=setup, estimators=[f])).fits()
        for f in (vectorised(methods), methods)
    )
    same(fast, plain)
    errors = (fast["estimate"] - fast["truth"]).groupby([fast["estimator"], fast["coefficient"]])
    assert errors.std()["two", "shift"] > 0.5
    assert (errors.max()["one", "shift"], errors.max()["two", "scale"]) == (0, 1)


def test_data_frames_and_ragged_samples_of_a_plain_model(run):
    def model(rng, most):
        return Sample(y=pd.DataFrame({"age": rng.normal(size=rng.integers(3, most))}), truth=0)

    def average(sample):
        return np.mean(np.asarray(sample.y["age"]), axis=-1)

    both = {"fast": vectorised(average), "plain": average}
    results = run(study(model=model, estimators=both, design={"most": [4, 9]}, reps=16))
    assert results.failures.empty
    same(numbers(results, "fast"), numbers(results, "plain"))


def test_built_in_functions_mix_with_vectorised_ones(run):
    @vectorised
    def model(rng, count):
        x = np.stack([np.ones((count, 12)), rng.normal(size=(count, 12))], axis=-1)
        return Sample(x[..., 1] + rng.logistic(size=(count, 12)) > 0, x, [0, 1])

    @vectorised
    def length(sample, fit):
        return np.linalg.norm(fit.estimate - sample.truth, axis=1)

    calls = {
        "ml": {},
        "on sample": vectorised(lambda sample: estimators.ml(sample)),
        "on arrays": vectorised(lambda sample: estimators.ml(sample.x[..., 1:], sample.y)),
    }
    flips = {"_target_": "transposition", "count": 1}
    for source in (model, {**LOGISTIC, "n": 12}):
        mixed = study(model=source, contamination=flips, estimators=calls, reps=128)
        mixed.losses = [length, "beta_distance"]
        results = run(mixed)
        direct = numbers(results, "ml")
        assert set(direct["status"]) == {"ok", "separation"}
        assert_allclose(direct["length"], direct["beta_distance"])
        for name in ("on sample", "on arrays"):
            same(numbers(results, name).drop(columns="message"), direct.drop(columns="message"))


def test_an_edit_refits_and_an_unseen_change_is_caught_at_the_cost_of_few_blocks(run, monkeypatch):
    def estimate(shift):
        namespace = {"__name__": "cell", "toys": toys, "vectorised": vectorised}
        exec(f"f = vectorised(lambda s: s.y[:, 0] + {shift} + toys.unseen('SHIFT', 0))", namespace)
        return run(study(estimators={"it": namespace["f"]}, reps=20_000)).fits()["estimate"]

    sizes, directly = [], Fitter.directly
    monkeypatch.setattr(Fitter, "directly", lambda f, b: sizes.append(len(b)) or directly(f, b))
    monkeypatch.setenv("SHIFT", "0")
    first = estimate(0)
    assert 0 < sum(sizes) - 10 * 2048 < 100  # the rest prove that it keeps no state
    sizes.clear()
    assert_array_equal(estimate(0), first)
    assert 0 < sum(sizes) <= 3 * 2048
    assert_allclose(estimate(1), first + 1)
    monkeypatch.setenv("SHIFT", "2")
    assert_allclose(estimate(1), first + 3)


def test_a_hang_or_a_crash_costs_only_its_own_sample(run, fake_clock):
    y = run(study(estimators={"y": vectorised(lambda s: s.y[:, 0])}, reps=16)).fits()["estimate"]
    parent, fatal = os.getpid(), y[5]

    @vectorised
    def fragile(sample, hang):
        if (sample.y[:, 0] == fatal).any() and os.getpid() != parent:
            toys.hang() if hang else os._exit(1)
        return sample.y[:, 0]

    limited = run(study(estimators=[partial(fragile, hang=True)], reps=16, time_limit=600)).fits()
    assert_array_equal(limited["estimate"], y.where(y != fatal))
    assert limited["status"][5] == "timeout"
    plan = make_plan(study(estimators=[partial(fragile, hang=False)]))
    part = task.part_of(needs_of([Quota(plan, plan.cells[0])]), range(16), guarded=True)
    guarded = task.Task(0, [part], 0, math.inf)
    fits = task.run_task(guarded).done[0].results[0].fits.first
    assert_array_equal(fits.estimate[:, 0], y.where(y != fatal))


def test_shards_and_redraws_from_a_config(cli, run):
    Path("own.py").write_text(
        "import numpy as np, simstudy\n"
        "@simstudy.vectorised\n"
        "def model(rng, count):\n"
        "    return simstudy.Sample(rng.normal(size=count), truth=0)\n"
        "@simstudy.vectorised\n"
        "def positive(sample):\n"
        "    return np.where(sample.y > 0, sample.rng.normal(sample.y), np.nan)\n"
    )
    Path("experiment").mkdir()
    Path("experiment/own.yaml").write_text(
        "# @package _global_\n"
        "model: {_target_: own.model}\n"
        "estimators: {positive: {_target_: own.positive}}\n"
        "reps: 100\n"
    )
    for shard in ("3/3", "1/3", "2/3"):
        assert cli("experiment=own", "jobs=1", f"shard={shard}")[0] == 0
    own = simstudy.experiment("own", failures={"rule": "redraw"})
    fits = run(own).fits()
    assert fits["used"].sum() == 100 < len(fits)
    same(fits, run(own, runs="whole").fits())
