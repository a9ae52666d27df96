"""Designs as rows, levels that are not plain numbers, exclusions, and a cell's setup."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toys
from pandas.testing import assert_frame_equal
from scipy import stats

import simstudy
from simstudy import Sample, Study, StudyError
from simstudy.core.streams import Streams
from simstudy.engine.samples.draw import draw
from simstudy.engine.shipment import run_setup, set_up
from simstudy.study.plan import make_plan


def anything(rng, a=0, b=0):
    return Sample(y=rng.normal(size=2), truth=0, extra={"a": a, "b": b})


def first(sample):
    return sample.y[0]


def study(**changes):
    settings = {"model": anything, "estimators": [first], "measures": ["estimate"], "reps": 3}
    return Study(**settings | changes)


def cells(design, **changes):
    """What each cell shows, and what its model gets."""
    planned = make_plan(study(design=design, **changes)).cells
    return [c.factors for c in planned], [c.series["first"].source.model.settings for c in planned]


ROWS = [{"a": (4, 8), "b": 1}, {"a": (6, 6), "b": 2}, {"a": (4, 8), "b": 3}]


@pytest.mark.parametrize("form", [list, pd.DataFrame])
def test_rows_are_not_crossed_and_can_be_picked_by_a_tuple(run, form):
    assert cells(form(ROWS)) == (ROWS, ROWS)
    results = simstudy.load(run(study(design=form(ROWS))).folder)
    assert list(results.fits(a=(4, 8))["b"].unique()) == [1, 3]
    assert "[6, 6]" in results.table()
    replayed = simstudy.replay(study(design=form(ROWS)), 1, a=(6, 6))
    assert replayed.sample.y[0] == results.fits(b=2)["estimate"][1]
    assert len(cells(form(ROWS), exclude=[{"a": (4, 8)}])[0]) == 1


def test_a_row_has_the_samples_of_the_same_crossed_cell_but_its_own_folder(run):
    rows = run(study(design=[{"a": 1, "b": 3}, {"a": 2, "b": 4}]))
    crossed = run(study(design={"a": [1, 2], "b": [3, 4]}))
    assert_frame_equal(rows.fits(a=2), crossed.fits(a=2, b=4))
    assert rows.folder != crossed.folder


def test_rows_may_have_names_and_gaps():
    frame = pd.DataFrame({"scenario": ["plain", "heavy"], "a": [None, 2.5]}).set_index("scenario")
    shown, given = cells(frame)
    assert shown == [{"scenario": "plain", "a": "default"}, {"scenario": "heavy", "a": 2.5}]
    assert given == [{}, {"a": 2.5}]


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([stats.t(3), stats.norm(scale=2), stats.expon], ["t(3)", "norm(scale=2)", "expon"]),
        ([{"rho": 0.5, "k": (1, 2)}, {}], ["{rho: 0.5, k: [1, 2]}", "{}"]),
        ([np.mean, partial(np.quantile, q=0.2)], ["mean", "quantile(q=0.2)"]),
        ([lambda x: x, lambda x: -x], ["lambda #1", "lambda #2"]),
        ([1, 1.0, True, 0.5], ["1", "1.0", "True", "0.5"]),
        ([1, "1"], ["1", "'1'"]),
        ([0.3, 0.1 + 0.2], [0.3, 0.1 + 0.2]),
        ([1e-20, 1e-10, 1 / 3], [1e-20, 1e-10, 1 / 3]),
    ],
)
def test_values_reach_the_model_as_they_are_and_are_shown_apart(values, shown):
    for design in ({"a": values}, [{"a": value} for value in values]):
        factors, settings = cells(design)
        assert [cell["a"] for cell in factors] == shown
        assert all(cell["a"] is value for cell, value in zip(settings, values, strict=True))


def test_one_and_one_point_zero_are_different_settings(run):
    def kind(sample, features):
        return {bool: 0, int: 1, float: 2}[type(features)]

    results = run(study(estimators=[kind], design={"features": [True, 1, 1.0]}))
    assert list(results.summary["value"]) == [0, 1, 2]
    assert set(results.fits(features=1.0)["estimate"]) == {2}
    named = {str(value): partial(kind, features=value) for value in (True, 1, 1.0)}
    assert list(run(study(estimators=named)).summary["value"]) == [0, 1, 2]


def test_distributions_draw_the_same_in_any_process_and_are_told_apart(run):
    def model(rng, law):
        return Sample(y=law.rvs(2), extra={"law": law})

    def redrawn(sample):
        return sample.extra["law"].rvs()

    def of(*laws):
        return study(model=model, estimators=[first, redrawn], design={"law": laws}, reps=8)

    results = run(of(stats.norm(0), stats.norm(100)), jobs=2)
    assert list(results.summary["value"].round(-2)) == [0, 0, 100, 100]
    assert results.fits()["estimate"].is_unique
    alone = run(of(stats.norm(100)), runs="alone")
    assert_frame_equal(alone.fits(), results.fits(law=stats.norm(100)), check_exact=True)


@pytest.mark.parametrize("levels", [np.linspace(0, 0.3, 4), np.arange(-1, 0.35, 0.1)])
def test_computed_levels_are_shown_rounded_but_keep_their_samples(run, levels):
    results = run(study(design={"a": levels}, exclude=[{"a": 0.2}]))
    assert list(results.summary["a"])[-3:] == [0, 0.1, 0.3]
    assert "999" not in results.table() + results.record.descriptions.model[0].settings
    assert len(results.fits(a=[levels[-4], levels[-3]])) == 6
    stream = Streams(f"1|anything{{a:{float(levels[-3])!r}}}|", [0])
    assert results.fits(a=0.1)["estimate"][0] == stream.generators("model")[0].normal()


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"a": range(10**9)}, "cells = 1,000,000,000 is past the limit"),
        ({"a": range(10**30)}, f"limits.cells={10**30}"),
        ({"a": pd.RangeIndex(10**9)}, "cells = 1,000,000,000 is past the limit"),
        ({"a": range(10**4), "b": range(10**4)}, "cells = 100,000,000 is past the limit"),
        ({"a": {1, 2}}, "sorted"),
        ({"a": [np.nan]}, "NaN"),
        ([1, 2], "or rows, as in"),
        ([{"a": 1, "bb": 2}], "Did you mean 'b'"),
    ],
)
def test_impossible_designs_are_refused(design, message):
    with pytest.raises(StudyError, match=message):
        make_plan(study(design=design))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": lambda a: 0}, r"model: .* f\(rng, a, "),
        ({"model": lambda rng: 0, "setup": lambda a: {}}, r"setup: .* f\(rng, a, "),
        ({"model": lambda rng, count, a: 0}, "mark the model @simstudy.vectorised"),
        ({"model": lambda rng, a, b: 0, "design": [{"a": 1, "b": 1}, {"a": 2}]}, "has no b"),
        ({"exclude": {"a": 1}}, "a list of rules, as in"),
    ],
)
def test_a_slip_is_shown_the_form_that_works(changes, message):
    with pytest.raises(StudyError, match=message):
        make_plan(study(**{"design": {"a": [1, 2]}} | changes))


def test_whole_numbers_stay_whole_in_a_frame_with_gaps():
    frame = pd.DataFrame([{"a": 3, "b": 1.0}, {"b": 2.0}])
    settings = next(
        iter(make_plan(study(design=frame)).cells[0].series.values())
    ).source.model.settings
    assert repr(settings) == "{'a': 3, 'b': 1.0}"


def pair(sample):
    return {"low": sample.y.min(), "high": sample.y.max()}


def test_one_method_of_a_call_can_be_excluded_and_replayed(run):
    paired = study(estimators=[pair], design={"a": [1, 2]}, exclude=[{"a": 1, "estimator": "low"}])
    results = simstudy.load(run(paired).folder)
    assert list(results.summary["estimator"]) == ["high", "low", "high"]
    assert set(results.fits(a=1)["estimator"]) == {"high"}
    assert results.record.notes == []
    assert list(simstudy.replay(paired, 2, a=2).fits) == ["low", "high"]
    replayed = simstudy.replay(paired, 2, estimator="high", a=1)
    assert replayed.fits["high"].estimate == results.fits(a=1)["estimate"][2]


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"exclude": [{"estimator": "frist"}]}, "'frist'. Did you mean 'first'?"),
        ({"exclude": [{"a": [1, 3]}], "design": {"a": [1, 2]}}, "the design has no a = 3."),
        ({"coefficients": ["theta", "thetta"]}, "'thetta'. Did you mean 'theta'?"),
    ],
)
def test_what_may_be_a_slip_is_said_under_the_table(run, changes, note):
    assert note in run(study(**changes)).table(width=200)


def fixed_design(rng, n):
    with Path(LOG).open("a") as log:
        log.write(f"{n}\n")
    return {"x": rng.normal(size=n) + np.random.normal()}


def on_design(rng, x, sigma):
    return Sample(y=x + sigma * rng.normal(size=len(x)), truth=x[0])


LOG = "setups"


def test_a_setup_runs_once_and_is_the_same_everywhere(run, monkeypatch):
    monkeypatch.setitem(globals(), "LOG", str(Path("setups").resolve()))
    design = {"n": [3, 5], "sigma": [1, 2]}
    fixed = study(model=on_design, setup=fixed_design, design=design, reps=50)
    fits = run(fixed, jobs=2).fits()
    assert Path(LOG).read_text().split() == ["3", "5", "5"]  # one again, to prove that it repeats
    assert list(fits.groupby("n")["truth"].nunique()) == [1, 1]
    assert_frame_equal(run(fixed, runs="alone").fits(), fits, check_exact=True)
    assert simstudy.replay(fixed, 7, n=5, sigma=2).sample.truth == fits["truth"].iloc[-1]
    assert simstudy.replay(replace(fixed, seed=2), 7, n=5, sigma=2).sample.truth not in set(
        fits["truth"]
    )


def test_an_edited_setup_changes_the_store_key_and_not_the_stream():
    def source(text):
        (cell,) = make_plan(study(setup=eval(text))).cells
        return cell.series["first"].source

    one, two = source("lambda rng: {'a': 1}"), source("lambda rng: {'a': 2}")
    assert one.key != two.key
    assert one.stream == two.stream
    assert draw(set_up(two, run_setup(two.setup)), [0]).singles[0].extra["a"] == 2


def test_a_setup_may_take_every_factor_and_feed_a_built_in_model():
    def setup(rng, **factors):
        return {"beta": np.full(factors["n"] // 5, {"weak": 0.5}[factors["beta"]])}

    planned = study(model="logistic", setup=setup, design={"n": 10, "beta": "weak"})
    assert list(simstudy.replay(planned, 0).sample.truth) == [0.5, 0.5]


def test_a_model_cannot_spoil_its_setup(run):
    def adds_a_column(rng, frame):
        frame["y"] = rng.normal(size=2)
        return Sample(y=frame["y"].to_numpy(), extra={"frame": frame})

    def gap(sample):
        return sample.extra["frame"]["y"][0] - sample.y[0]

    def setup(rng):
        return {"frame": pd.DataFrame({"x": [1, 2]})}

    fits = run(study(model=adds_a_column, setup=setup, estimators=[gap], reps=20)).fits()
    assert set(fits["estimate"]) == {0}
    with pytest.raises(StudyError, match="read-only"):
        run(study(model=lambda rng, x: rng.shuffle(x), setup=lambda rng: {"x": np.ones(2)}))


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        (lambda rng: np.ones(3), "must return a dict of settings"),
        (lambda rng: {"bb": 1}, "unknown key 'model.bb'"),
        (lambda rng: {"a": 1}, "returns 'a', which the study sets as well"),
        (lambda rng: 1 / 0, "(?s)in the cell a = 2.*ZeroDivisionError"),
        (lambda: {}, r"callable as f\(rng"),
    ],
)
def test_a_faulty_setup_stops_the_run_before_any_work(run, setup, message):
    with pytest.raises(StudyError, match=message):
        run(study(setup=setup, design={"a": 2}))
    assert not toys.chunk_files()
