"""Selections, other measures and comparisons, from a run's stored fits."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import toys
from pandas.testing import assert_frame_equal

import simstudy
from simstudy import Fit, Sample, StudyError


def shifted(rng, n, shift):
    y = rng.normal(size=n)
    y[0] += shift
    return Sample(y=y, truth=0)


def typical(fits):
    return float(np.median(abs(fits.error)))


def mean(sample):
    return Fit(sample.y.mean(), se=len(sample.y) ** -0.5)


METHODS = {"mean": mean, "median": lambda s: np.median(s.y), "first": lambda s: s.y[1]}
MEASURES = {"mse": {"scale": 10}, "bias": {}, "relative_efficiency": {}, "typical": typical}


@pytest.fixture
def results(run):
    design = {"n": [9, 25], "shift": [0, 20]}
    keys = {"design": design, "estimators": METHODS, "measures": MEASURES, "common": "shift"}
    return run(simstudy.Study(model=shifted, **keys, reps=300))


@pytest.fixture(params=["run", "load"])
def either(request, results):
    return results if request.param == "run" else simstudy.load(results.folder)


def test_a_selection_has_the_rows_and_fits_of_the_whole(either):
    part = either.select(n=9, estimator=["median", "first"])
    chosen = "n == 9 and estimator != 'mean'"
    assert_frame_equal(part.summary, either.summary.query(chosen).reset_index(drop=True))
    assert set(part.fits()["estimator"]) == {"median", "first"} and len(part.fits()) == 1200
    assert "Throughout, n = 9" in part.table() and len(either.summary) == 44
    assert pickle.loads(pickle.dumps(part)).select(shift=0).table() == part.select(shift=0).table()


def test_marks_are_among_the_selected_methods(either):
    part = either.select(shift=0, estimator=["median", "first"], measure=["mse", "typical"])
    assert list(part.summary["estimator"][part.markings["mark"] == "best"]) == ["median"] * 2


def test_a_loaded_measure_of_ones_own_is_marked_again(run):
    measures = {"typical": {"_target_": typical, "goal": "low"}}
    design = {"n": 25, "shift": 0}
    whole = run(simstudy.Study(model=shifted, design=design, estimators=METHODS, measures=measures))
    part = simstudy.load(whole.folder).select(estimator=["median", "first"])
    assert list(part.markings["mark"]) == ["best", ""]


@pytest.mark.parametrize("where", [{"m": 1}, {"n": 10}, {"estimator": "mode"}, {"measure": "mae"}])
def test_a_slip_in_a_selection_is_refused(results, where):
    with pytest.raises(StudyError, match="unknown"):
        results.select(**where)


def test_other_measures_have_tables_and_a_report_of_their_own(either):
    other = either.select(shift=0).measure({"mae": {"scale": 100}})
    fits = either.fits(shift=0)
    expected = fits["estimate"].abs().groupby([fits["n"], fits["estimator"]], sort=False).mean()
    assert list(other.summary["value"]) == pytest.approx(list(100 * expected))
    assert "MAE" in other.table("latex") and set(other.markings["mark"]) == {"best", ""}
    assert other.report().parents[2] == either.folder
    assert not (either.folder / "report.html").exists()


def test_a_selection_keeps_the_null_cell_and_the_rule_for_failures(run):
    keys = {"estimators": [toys.mean, toys.picky], "design": {"mu": [0, 0.5]}, "reps": 200}
    measures = ["size_adjusted_power", "bias"]
    whole = run(toys.study(**keys, measures=measures, failures={"rule": "drop"}))
    part = whole.select(mu=0.5, estimator="mean")
    expected = whole.summary.query("mu == 0.5 and estimator == 'mean'").reset_index(drop=True)
    assert_frame_equal(part.summary, expected)
    assert part.failures.empty and (expected["n_used"] < 200).all()


def test_findings_follow_the_selection(run):
    def coded(sample):
        return -999 if len(sample.y) == 20 and sample.y[0] > 3 else sample.y.mean()

    whole = run(toys.study(estimators=[toys.jittered, coded], reps=500))
    assert whole.select(n=20).checks[["check", "n"]].values.tolist() == [["wild_fits", 20]]
    assert whole.select(n=5).checks.empty and whole.select(estimator="jittered").checks.empty
    assert whole.measure(["median_bias"]).checks.empty


def test_a_selection_is_compared_with_its_printed_cells(run):
    study = simstudy.experiment("gervini_table5")
    study.reps = 20
    whole = run(study)
    name = whole.summary["estimator"].iloc[0]
    assert (
        len(whole.select(estimator=name).comparison)
        == (whole.comparison["estimator"] == name).sum()
    )


def test_a_record_cannot_have_a_function_called_by_a_selection(results):
    path = results.folder / "run.json"
    record = json.loads(path.read_text())
    record["measures"]["bias"]["specs"] = [{"_target_": "no_such_module.boom"}]
    path.write_text(json.dumps(record))
    assert len(simstudy.load(results.folder).select(measure="bias").summary) == 12


def test_a_comparison_is_the_paired_difference(either):
    found = either.compare("median", "mean", measure="mse")
    fits = either.fits().set_index(["estimator", "n", "shift", "replication"])["estimate"]
    terms = (10 * (fits["median"] ** 2 - fits["mean"] ** 2)).groupby(["n", "shift"])
    assert list(found["difference"]) == pytest.approx(list(terms.mean()))
    assert list(found["mcse"]) == pytest.approx(list(terms.sem()), rel=1e-3)
    assert list(found["verdict"]) == ["worse", "better"] * 2
    assert "2 wins, 0 ties and 2 losses" in repr(found) and "n = 9, shift = 0" in repr(found)
    assert "verdict" in repr(found.query("n == 9"))


def test_verdicts_follow_the_goal(results):
    assert list(results.compare("median", "mean", "bias")["verdict"]) == ["tie", "better"] * 2
    gain = results.compare("median", "mean", "relative_efficiency")
    assert list(gain["verdict"]) == ["worse", "better"] * 2
    with pytest.raises(StudyError, match="no goal"):
        results.compare("median", "mean", "typical")
    with pytest.raises(StudyError, match="Give the function"):
        simstudy.load(results.folder).compare("median", "mean", "typical")


def wide(frame, **keys):
    columns = {name: name for name in "ab"}
    return simstudy.from_table(frame, estimate=columns, truth=0, report=False, **keys)


def test_many_cells_of_equal_methods_are_all_ties():
    values = np.random.default_rng(0).normal(size=(200 * 50, 2))
    found = wide(pd.DataFrame(values, columns=["a", "b"]).assign(k=np.arange(10_000) // 50), by="k")
    found = found.compare("a", "b", "mse")
    assert (abs(found["difference"]) > 2 * found["mcse"]).sum() > 3
    assert set(found["verdict"]) == {"tie"}


def test_a_bootstrapped_measure_is_paired_too():
    shared = np.random.default_rng(0).normal(size=400)
    measure = {"_target_": lambda fits: float(fits.error.std()), "goal": "low"}
    found = wide(pd.DataFrame({"a": shared, "b": 1.02 * shared})).compare("a", "b", measure)
    assert found["mcse"].item() == pytest.approx(0.02 / 800**0.5, rel=0.5)
    assert found["verdict"].item() == "better"


def test_short_intervals_that_miss_do_not_win(run):
    methods = {"honest": mean, "bold": lambda s: Fit(s.y.mean(), se=0.05 + s.y.std() / 100)}
    found = run(toys.study(estimators=methods)).compare("bold", "honest", "interval_length")
    assert set(found["verdict"]) == {"tie"} and set(found["withheld"]) == {"coverage"}


def test_a_method_has_one_colour_in_every_plot(results):
    def colours(own, measure):
        legend = own.plot("lines", x="n", measure=measure).legends[0]
        return {
            t.get_text(): h.get_color()
            for t, h in zip(legend.texts, legend.legend_handles, strict=True)
        }

    every = colours(results, "mse")
    assert colours(results, "relative_efficiency").items() < every.items()
    assert colours(results.select(estimator=["first", "median"]), "bias").items() < every.items()


def test_a_heat_map_has_each_value_in_its_place(results):
    figure = results.plot("heatmap", x="n", y="shift", measure="mse")
    rows = results.summary.query("measure == 'mse' and estimator == 'median'")
    assert figure.axes[1].get_title() == "median"
    expected = rows.pivot(index="shift", columns="n", values="value").to_numpy()
    assert figure.axes[1].images[0].get_array().data == pytest.approx(expected)


def test_a_selection_of_estimands_has_only_their_fits(run):
    def model(rng):
        return Sample(y=rng.normal(size=2), truth={"a": 0, "b": 0})

    results = run(simstudy.Study(model=model, estimators={"y": lambda s: s.y}, reps=5))
    part = results.select(coefficient="b")
    assert list(part.fits()["coefficient"]) == ["b"] * 5 and len(results.fits()) == 10
    assert len(part.measure("mae").fits()) == 5


def test_the_design_of_a_selection_has_only_its_levels(either):
    assert (
        "n = 9 or 25" in either.design()
        and "25" not in re.search(r"Settings: .*", either.select(n=9).design())[0]
    )


def test_methods_with_the_same_estimates_differ_by_exactly_nothing(run):
    methods = {"one": mean, "other": lambda sample: sample.y.mean()}
    results = run(simstudy.Study(model=shifted, design={"n": 9, "shift": 0}, estimators=methods))
    row = results.compare("one", "other", measure="mse").iloc[0]
    assert (row["difference"], row["mcse"], row["verdict"]) == (0, 0, "tie")
