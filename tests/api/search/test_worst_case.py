"""The worst case, against theory and against fine grids."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toys
from scipy import optimize, stats

import simstudy
from benchmarks.error_rates.peaks import CURVES, searches
from simstudy import Fit, Sample, Study, StudyError


def search(study, over, **options):
    return simstudy.worst_case(study, over, **{"jobs": 1, "quiet": True, "report": False} | options)


@simstudy.vectorised
def normal(rng, count, n=20):
    return Sample(y=rng.normal(size=(count, n)), truth=0)


@simstudy.vectorised
def median(sample):
    return np.median(sample.y, axis=1)


@simstudy.vectorised
def mean(sample):
    return Fit(sample.y.mean(axis=1), se=sample.y.shape[1] ** -0.5)


@simstudy.vectorised
def huber(sample):
    centre = np.median(sample.y, axis=1, keepdims=True)
    for _ in range(12):
        centre += np.clip(sample.y - centre, -1.345, 1.345).mean(axis=1, keepdims=True)
    return centre[:, 0]


@simstudy.vectorised
def skipped(sample):
    return np.ma.masked_outside(sample.y, -3, 3).mean(axis=1)


def located(*estimators, **changes):
    keys = {"contamination": {"_target_": "point_mass", "epsilon": 0.1, "k": 1}, "measures": "bias"}
    return Study(model=normal, estimators=list(estimators), **keys | {"reps": 200} | changes)


def codes(results):
    return {note.code: note.text for note in results.record.notes}


def test_maximum_biases_are_those_of_theory_and_the_mean_breaks_down():
    def score(bias, c=1.345):
        return 0.9 * stats.norm.expect(lambda z: np.clip(z - bias, -c, c)) + 0.1 * c

    results = search(located(median, huber, mean, design={"n": 500}), {"k": (-5, 20)})
    rows = results.summary.set_index("estimator")
    expected = {"median": stats.norm.ppf(1 / (2 * 0.9)), "huber": optimize.brentq(score, 0, 1)}
    for name, bias in (expected | {"mean": 2}).items():
        assert abs(abs(rows["value"][name]) - bias) < 3.5 * rows["mcse"][name]
    assert rows["k"]["mean"] == 20 and codes(results)["at_an_end"].endswith(": mean at k = 20.")
    assert list(results.markings["mark"]) == ["best", "", ""]
    loaded = simstudy.load(results.folder)
    assert "at_an_end" in codes(loaded.select(estimator="mean"))
    assert "at_an_end" not in codes(loaded.select(estimator="median"))
    assert "where its bias is worst" in codes(loaded.measure("mse"))["worst_case"]


@pytest.mark.parametrize("name", ["narrow", "a jump in each sample", "ridge, two settings"])
def test_peaks_are_found_within_the_budget(name):
    found = searches(CURVES[name], 3, 500)
    assert found["share"].min() > 0.95 and found["cost"][0] <= [10, 30][len(CURVES[name].over) - 1]


def test_the_result_is_a_run_like_any_other():
    study = located(
        skipped, median, contamination="point_mass", design={"epsilon": [0, 0.1], "k": [1, 9]}
    )
    results = search(study, {"k": (0, 10)}, measure="mse", report=True)
    rows = results.summary
    assert list(rows["k"].isna()) == [True, True, False, False] and 2.8 < rows["k"][2] <= 3
    fits = results.fits(epsilon=0.1).query("estimator == 'skipped'")
    assert len(fits) == 200 and (fits["estimate"] ** 2).mean() == pytest.approx(rows["value"][2])
    loaded = simstudy.load(results.folder)
    assert loaded.table() == results.table() and f"at {rows['k'][2]:g}" in loaded.table("latex")
    assert loaded.select(epsilon=0.1).measure("bias").summary["value"][0] == pytest.approx(
        0.3, abs=0.05
    )
    assert list(loaded.compare("median", "skipped")["verdict"]) == ["worse", "better"]
    assert "Not drawn" not in (results.folder / "report.html").read_text()
    files = toys.chunk_files()
    assert search(study, {"k": (0, 10)}, measure="mse").table() == results.table()
    assert toys.chunk_files() == files


def test_a_flat_curve_is_not_inflated():
    @simstudy.vectorised
    def noise(rng, count, trial, k):
        waves = np.cos(np.arange(50) * k + np.arange(50))
        return Sample(y=rng.normal(size=(count, 50)) @ waves / np.linalg.norm(waves), truth=0)

    methods = {"it": simstudy.vectorised(lambda sample: sample.y)}
    study = Study(model=noise, estimators=methods, design={"trial": range(12)}, reps=100)
    values = search(study, {"k": (0, 3)}, measure="mse").summary["value"]
    assert abs(values.mean() - 1) < 3 * (2 / 1200) ** 0.5


def test_worst_is_the_lowest_coverage_the_highest_size_and_the_least_efficiency():
    def worst(measure, *methods):
        return search(located(*methods), {"k": (-1, 4)}, measure=measure).summary.iloc[0]

    assert worst("coverage", mean)["k"] == worst("rejection_rate", mean)["k"] == 4
    assert 2.8 < worst("relative_efficiency", median, skipped)["k"] <= 3


def test_failures_in_the_range_are_told():
    def fragile(sample):
        return Fit(status="singular") if sample.y.max() > 6 else sample.y.mean()

    results = search(located(fragile, reps=100), {"k": (0, 12)})
    assert results.summary["k"].item() == 6 and "to 12" in codes(results)["fails_in_range"]


def test_each_method_of_a_call_and_each_estimand_has_its_own_point():
    def model(rng, a):
        return Sample(y=rng.normal(size=2) / 100 + [a, 1 - a], truth={"up": 0, "down": 0})

    methods = {"both": lambda s: {"plain": Fit(s.y), "mirror": Fit(s.y[::-1])}}
    rows = search(
        Study(model=model, estimators=methods, reps=30), {"a": (0, 1)}, measure="mse"
    ).summary
    assert rows.set_index(["estimator", "coefficient"])["a"].to_dict() == {
        ("plain", "up"): 1,
        ("plain", "down"): 0,
        ("mirror", "up"): 0,
        ("mirror", "down"): 1,
    }


def test_the_search_and_the_measurement_share_their_setup():
    def centre(rng):
        return {"peak": rng.uniform(2, 8)}

    def model(rng, k, peak):
        return Sample(y=np.exp(-((k - peak) ** 2)) + rng.normal() / 100, truth=0)

    study = Study(model=model, setup=centre, estimators={"it": lambda s: s.y}, reps=50)
    assert search(study, {"k": (0, 10)}, measure="bias").summary["value"].item() > 0.98


def test_a_count_is_searched_in_whole_numbers():
    study = located(mean, contamination={"_target_": "point_mass", "k": 10})
    assert search(study, {"count": (0, 7.5)}).summary["count"].item() == 7


@pytest.mark.parametrize(
    ("over", "measure", "message"),
    [
        ({}, "bias", "one to three"),
        ({"k": (3, 1)}, "bias", "lower end first"),
        ({"kk": (0, 1)}, "bias", "k"),
        ({"k": (0, 1)}, "estimate", "no goal"),
    ],
)
def test_what_cannot_be_searched_is_refused(over, measure, message):
    with pytest.raises(StudyError, match=message):
        search(located(mean), over, measure=measure)


def test_gervinis_hard_weights_are_worst_between_his_positions(cli):
    words = ["design.beta=A", "design.epsilon=0.1", "reps=300", "jobs=1", "plots=[]"]
    code, table, _ = cli("worst-case", "experiment=gervini_table5", "over.k=0.5,8", *words)
    rows = pd.read_csv(next(Path("runs").glob("*/summary.csv"))).set_index("estimator")
    assert code == 0 and "Schweppe" in table and len(toys.stored_rows()) <= 2 * 8 * 10 * 300
    assert 1 < rows["k"]["fixed_hard_25"] < 1.5 and rows["value"]["fixed_hard_25"] > 11
