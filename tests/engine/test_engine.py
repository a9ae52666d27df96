"""Keyed streams, reuse of stored fits, and the rules for how many replications a cell gets."""

from dataclasses import replace
from functools import partial

import duckdb
import numpy as np
import pytest
import toys
from pandas.testing import assert_frame_equal
from scipy import stats

import simstudy
from simstudy.engine import task
from simstudy.engine.rounds import runner


def identical(first, second):
    assert_frame_equal(first, second, check_exact=True)


@pytest.mark.parametrize("name", ["gervini_table6", "hobza_table4_7", "tutz_table5"])
def test_workers_and_chunks_do_not_change_compiled_results(run, monkeypatch, name):
    study = simstudy.experiment(name, reps=24, design={"n": 30})
    alone = run(study, runs="alone")
    monkeypatch.setattr(runner, "_SMALL_WORK", 0)
    identical(alone.fits(), run(study, runs="pool", jobs=2).fits())
    monkeypatch.setattr(task, "_BATCH_NUMBERS", 1)
    identical(alone.fits(), run(study, runs="singly").fits())


def test_workers_do_not_change_plain_results(run):
    def legacy(sample):
        spawned = sample.rng.spawn(1)[0].normal()
        return simstudy.Fit(np.random.normal() + stats.norm.rvs() + spawned)

    study = toys.study(estimators=[toys.jittered, legacy])
    before = np.random.get_state()[1].copy()
    fits = run(study, runs="a").fits()
    assert (np.random.get_state()[1] == before).all()
    assert fits["estimate"].is_unique
    identical(fits, run(study, runs="b", jobs=2).fits())


def test_a_second_run_computes_nothing(run):
    first, files = run(toys.study()), toys.chunk_files()
    identical(first.summary, run(toys.study(design={"n": [5.0, 20.0]})).summary.astype({"n": int}))
    assert toys.chunk_files() == files


def test_extending_equals_a_fresh_run_and_keeps_what_is_stored(run):
    run(toys.study(reps=15, design={"n": 20}, estimators=[toys.jittered]))
    files = toys.chunk_files()
    identical(run(toys.study()).fits(), run(toys.study(), runs="fresh").fits())
    assert files.items() <= toys.chunk_files().items()
    assert not toys.has_duplicates()
    identical(run(toys.study(reps=7)).summary, run(toys.study(reps=7), runs="few").summary)


def test_seeds_and_settings_change_results(run):
    wide = {"jittered": partial(toys.jittered, spread=1)}
    base = toys.study(estimators=[toys.jittered])
    studies = base, replace(base, seed=2), replace(base, estimators=wide)
    assert len({run(study).summary["value"].iloc[0] for study in studies}) == 3


def test_the_store_opens_without_simstudy(run):
    fits = run(toys.study()).fits()
    query = """select avg(estimate) from read_parquet('runs/store/*/*.parquet', union_by_name=true)
               where n = 20 and estimator = 'mean' and status = 'ok'"""
    expected = fits.query("n == 20 and estimator == 'mean'")["estimate"].mean()
    assert duckdb.sql(query).fetchall()[0][0] == pytest.approx(expected)
    assert len(toys.stored_rows()) == len(fits) == 160


def test_replay_gives_the_stored_fit(run):
    study = toys.study()
    stored = run(study).fits(n=20).query("replication == 31").set_index("estimator")["estimate"]
    replayed = simstudy.replay(study, 31, n=20)
    assert {name: fit.estimate[0] for name, fit in replayed.fits.items()} == stored.to_dict()
    assert replayed.sample.y.mean() == stored["mean"]
    with pytest.raises(simstudy.StudyError, match="give one value for n"):
        simstudy.replay(study, 31)


def test_the_three_rules_for_failures(run):
    def counts(rule):
        study = toys.study(estimators=[toys.mean, toys.picky], design={}, failures={"rule": rule})
        results = run(replace(study, measures=["bias", "failure_rate"]))
        return results, results.summary.set_index(["measure", "estimator"])

    results, rows = counts("separate")
    failed = results.failures["count"].sum()
    assert 0 < failed < 40
    assert list(rows["n_used"]["bias"]) == [40, 40 - failed]
    assert list(counts("drop")[1]["n_used"]["bias"]) == [40 - failed] * 2
    results, rows = counts("redraw")
    picky = results.fits().query("estimator == 'picky'")
    assert list(rows["n_used"]["bias"]) == [40, 40]
    assert picky["status"].iloc[-1] == "ok"
    assert rows["value"]["failure_rate", "picky"] == (len(picky) - 40) / len(picky)


def test_a_redraw_that_cannot_be_met_stops_at_its_cap(run):
    never = {"never": partial(toys.picky, above=-99)}
    results = run(toys.study(estimators=never, design={}, failures={"rule": "redraw", "cap": 3}))
    assert len(results.fits()) == 120
    assert "only 0 samples passed in 120 draws" in results.table()


def test_precision_gives_each_cell_what_it_needs_whatever_is_stored(run):
    study = toys.study(estimators=[toys.mean], precision={"measure": "bias", "mcse": 0.02})
    summary = run(study).summary
    bias = summary.query("measure == 'bias'").set_index("n")
    assert (bias["mcse"] <= 0.02).all()
    assert bias["n_used"][5] > 2 * bias["n_used"][20] > 80
    run(replace(study, precision=None, reps=2000), runs="full")
    identical(summary, run(study, runs="full").summary)
    capped = run(replace(study, precision={"measure": "bias", "mcse": 1e-4, "max_reps": 90}))
    assert set(capped.summary["n_used"]) == {90}
    assert "did not reach the precision" in capped.table()


def test_losses_and_extras_are_stored(run):
    def tuned(sample):
        return simstudy.Fit(sample.y[0], extra={"chosen": 3})

    def miss(sample, fit):
        return abs(sample.y.mean() - fit.estimate[0])

    measures = {name: {"_target_": "mean", "of": name} for name in ("chosen", "miss")}
    study = toys.study(estimators=[tuned, toys.mean], losses=[miss], measures=measures, design={})
    values = run(study).summary.set_index(["estimator", "measure"])["value"]
    assert values["tuned", "chosen"] == 3
    assert values["tuned", "miss"] > 0.5 > values["mean", "miss"] == 0


def test_a_data_factor_never_reaches_an_estimator_by_chance(run):
    def shifted(sample, mu=0, shift=0):
        return simstudy.Fit(mu + shift)

    study = toys.study(
        estimators={"shifted": {"_target_": shifted, "mu": 0}},
        design={"mu": 5, "shift": [1, 2]},
        measures=["estimate"],
    )
    assert list(run(study).summary["value"]) == [1, 2]
