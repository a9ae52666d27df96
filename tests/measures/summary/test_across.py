"""Means, maxima and differences across cells, against closed forms."""

import numpy as np
import pandas as pd
import pytest

import simstudy
from benchmarks.error_rates.maxima import maxima
from simstudy import Fit, Sample, StudyError

REPS = 400


@simstudy.vectorised
def shifted(rng, count, k=0, n=4):
    return Sample(y=rng.normal(size=(count, n)) + k, truth=0)


@simstudy.vectorised
def mean(sample):
    return Fit(sample.y.mean(axis=1), se=sample.y.shape[1] ** -0.5)


@pytest.fixture
def study(run):
    def study(measures, **changes):
        keys = {"design": {"n": [4, 16], "k": [-2, 0, 1]}, "common": "k", "reps": REPS} | changes
        return run(simstudy.Study(model=shifted, estimators=[mean], measures=measures, **keys))

    return study


def test_a_clear_maximum_is_its_cells_value_and_says_where(study):
    results = study({"mse": {}, "worst": {"_target_": "mse", "max_over": "k"}})
    worst, at = (results.summary.query(q) for q in ("measure == 'worst'", "k == -2"))
    assert worst[["value", "mcse"]].to_numpy() == pytest.approx(
        at[["value", "mcse"]].to_numpy(), 1e-3
    )
    assert list(worst["at_k"]) == [-2, -2] and worst["k"].isna().all()
    for form in ("text", "markdown"):
        assert ") at -2" in results.table(form) and "largest MSE over k" in results.table(form)
    assert simstudy.load(results.folder).table() == results.table()
    assert list(results.select(k=[0, 1], measure="worst").summary["at_k"]) == [1, 1]
    assert results.report().is_file()


def test_a_bias_is_worst_farthest_from_zero_and_a_coverage_is_plain(study):
    measures = {"bias": {"max_over": ["k", "n"]}, "coverage": {"min_over": "k"}}
    measures["best"] = {"_target_": "coverage", "max_over": "k"}
    results = study(measures)
    rows = results.summary.set_index("measure")
    assert abs(rows["value"]["bias"] + 2) < 3 * rows["mcse"]["bias"]
    assert set(rows["at_k"]["best"]) == {0} and rows["value"]["coverage"].max() < 0.06
    assert list(results.markings["off_nominal"]) == list(rows.index == "coverage")


@pytest.mark.parametrize(("common", "factor"), [("k", 1), ([], 3**-0.5)])
def test_the_error_of_a_mean_follows_the_random_numbers(study, common, factor):
    rows = study({"bias": {"mean_over": "k"}}, common=common).summary
    assert list(rows["mcse"]) == pytest.approx(list(factor / (rows["n"] * REPS) ** 0.5), rel=0.1)
    assert (abs(rows["value"] + 1 / 3) < 3.5 * rows["mcse"]).all()


def test_a_bootstrapped_measure_follows_them_too(study):
    measures = {"own": {"_target_": lambda fits: float(fits.error.mean()), "mean_over": "k"}}
    rows = study(measures).summary
    assert list(rows["mcse"]) == pytest.approx(list((rows["n"] * REPS) ** -0.5), rel=0.15)


def test_a_baseline_cancels_the_shared_noise_wherever_it_is(study):
    results = study({"shift": {"_target_": "bias", "minus": {"k": 0}}})
    assert list(results.summary["value"]) == pytest.approx([-2, 0, 1] * 2)
    assert results.summary["mcse"].max() < 1e-3
    assert list(results.select(k=1).summary["value"]) == pytest.approx([1, 1])
    limited = results.measure({"bias": {"minus": {"k": 0}, "where": {"k": -2}, "max_over": "n"}})
    assert list(limited.summary["value"]) == pytest.approx([-2], abs=1e-3)


def test_a_baseline_may_leave_a_factor_out(study):
    rows = [{"k": 0}, {"k": 1, "n": 9}, {"k": 2, "n": 16}]
    found = study({"bias": {"minus": {"k": 0}}}, design=rows).summary
    assert list(found["value"]) == pytest.approx([0, 1, 2], abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"minus": {"k": 7}}, "no cells have k = 7"),
        ({"minus": {"k": [0, 1]}}, "2 cells have"),
        ({"max_over": "kk"}, "unknown factor"),
        ({"max_over": "k", "min_over": "n"}, "not both"),
    ],
)
def test_what_is_unclear_is_refused_before_any_fit(study, tmp_path, options, message):
    with pytest.raises(StudyError, match=message):
        study({"bias": options})
    assert not list(tmp_path.rglob("*.parquet"))


@pytest.mark.parametrize("height", [0, 3, 12])
def test_a_maximum_holds_its_truth(height):
    found = maxima(12, height, 0, 60, np.random.default_rng(height))
    miss = found["value"] - found["truth"]
    assert (miss.abs() <= 1.96 * found["mcse"]).mean() >= 0.9
    assert miss.mean() < 3 * miss.sem()


def test_cells_of_a_table_are_paired_by_their_replications():
    noise = np.random.default_rng(0).normal(size=50)
    table = pd.DataFrame({"k": np.repeat([0, 1], 50), "replication": [*range(50)] * 2})
    table = table.assign(estimate=np.tile(noise, 2) + table["k"]).drop(index=[50, 51])
    found = simstudy.summarise(table, {"bias": {"minus": {"k": 0}}}, truth=0, by="k")
    assert found["mcse"][1] < 0.3 * 50**-0.5


def test_the_tradeoff_shows_the_same_maximum(study):
    measures = {"mse": {}, "empirical_se": {}, "worst": {"_target_": "mse", "max_over": "k"}}
    results = study(measures, design={"k": [0, 0.01, 0.02, 0.03]}, common=[])
    figure = results.plot("tradeoff", efficiency="empirical_se", risk="mse", clean={"k": 0})
    values = results.summary.groupby("measure")["value"].max()
    assert figure.axes[0].lines[0].get_ydata()[0] == pytest.approx(values["worst"])
    assert values["worst"] < values["mse"]
