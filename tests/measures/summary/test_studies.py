"""What the summary makes of the many shapes that a study's fits may have."""

import warnings

import numpy as np
import pandas as pd
import pytest
import toys
from scipy import stats

import simstudy
from simstudy import Fit, Sample, StudyError


def by(results, *keys):
    return results.summary.set_index(list(keys))


def notes(results):
    return " ".join(results.table().split())


def median(sample):
    return Fit(np.median(sample.y))


def test_the_reference_is_the_first_estimator_even_where_it_is_excluded(run):
    study = toys.study(
        estimators=[toys.mean, median, toys.jittered],
        exclude=[{"n": 5, "estimator": "mean"}],
        measures=["mse", "relative_efficiency"],
    )
    results = run(study)
    rows = by(results, "measure", "n", "estimator")["value"]
    assert list(rows["relative_efficiency"].index) == [(20, "median"), (20, "jittered")]
    expected = rows["mse", 20, "mean"] / rows["mse", 20, "median"]
    assert rows["relative_efficiency", 20, "median"] == pytest.approx(expected)
    assert "is mean." in notes(results) and "where the reference, mean, is not" in notes(results)


def test_estimators_on_other_samples_are_not_paired(run):
    larger = {"_target_": toys.picky, "_model_": {"n": 40}}
    measures = ["mse", "variance", "relative_efficiency", "relative_precision"]
    study = toys.study(estimators={"a": toys.picky, "b": larger}, design={}, measures=measures)
    results = run(study)
    rows = by(results, "measure", "estimator")
    value, relative = rows["value"], rows["mcse"] / rows["value"]
    assert value["relative_efficiency", "b"] == pytest.approx(value["mse", "a"] / value["mse", "b"])
    assert relative["relative_efficiency", "b"] == pytest.approx(np.hypot(*relative["mse"]))
    ratio = value["variance", "a"] / value["variance", "b"]
    assert value["relative_precision", "b"] == pytest.approx(ratio - 1)
    assert "Not paired" in notes(results)


def limits(capsys, measures, **columns):
    table = pd.DataFrame({"estimate": [0.0, 1.0, 3.0], **columns})
    summary = simstudy.summarise(table, measures, truth=0.5)
    return summary["value"].tolist(), capsys.readouterr().err


def test_own_limits_are_not_passed_off_for_another_level(capsys):
    centre, half = np.array([0.0, 1.0, 3.0]), {"interval_length": {"level": 0.5}}
    values, _ = limits(capsys, half, se=1, lower=centre - 1.96, upper=centre + 1.96)
    assert values == pytest.approx([2 * stats.norm.ppf(0.75)])
    for se in ({"se": 1}, {}):
        with pytest.raises(simstudy.StudyError, match="level"):
            limits(capsys, half, lower=centre - 1.8, upper=centre + 2.3, **se)


def test_one_sided_and_swapped_limits(capsys):
    measures = ["coverage", "interval_length"]
    values, said = limits(capsys, measures, se=0.01, lower=[-1, 0.4, 0.6])
    assert values == pytest.approx([2 / 3, np.inf]) and "one-sided" in said
    with pytest.raises(simstudy.StudyError, match="Swap them"):
        limits(capsys, measures, lower=[1, 2, 4], upper=[-1, 0, 2])


def test_a_rejection_rate_has_a_row_for_each_alpha():
    table = pd.DataFrame({"p_value": [0.005, 0.05, 0.07, 0.5]})
    summary = simstudy.summarise(table, {"rejection_rate": {"alpha": [0.01, 0.05, 0.1]}})
    assert dict(zip(summary["alpha"], summary["value"], strict=True)) == {
        0.01: 0.25,
        0.05: 0.5,
        0.1: 0.75,
    }


def test_warnings_are_counted_and_times_averaged(run):
    def grumbling(sample):
        if sample.y[0] > 1:
            warnings.warn("did not converge", stacklevel=1)
        return Fit(sample.y[0])

    results = run(toys.study(estimators=[grumbling], design={}, measures=["seconds", "bias"]))
    warned = (results.fits()["estimate"] > 1).sum()
    assert list(results.warnings["count"]) == [warned] and results.failures.empty
    assert "did not converge" in notes(results)
    times = next(results.cells()).fits("grumbling").seconds
    row = by(results, "measure").loc["seconds"]
    assert [row["value"], row["mcse"]] == pytest.approx([times.mean(), stats.sem(times)])


def two_estimands(rng):
    return Sample(y=rng.normal(1, 2, 10), truth={"mean": 1.0, "variance": 4.0})


def location(sample):
    return Fit({"mean": sample.y.mean()}, extra={"first": sample.y[0]})


def moments(sample):
    variance = np.nan if sample.y[0] > 2 else sample.y.var(ddof=1)
    return Fit({"mean": sample.y.mean(), "variance": variance}, extra={"first": sample.y[0]})


@pytest.mark.parametrize("rule", ["separate", "drop"])
def test_each_estimand_is_reported_and_fails_on_its_own(run, rule):
    measures = {"bias": {}, "first": {"_target_": "mean", "of": "first"}}
    measures["own"] = lambda fits: fits.extra("first") ** 2
    study = toys.study(
        model=two_estimands,
        estimators=[location, moments],
        design={},
        measures=measures,
        failures={"rule": rule},
    )
    results = run(study)
    lost = (results.fits().query("estimator == 'location'")["first"] > 2).sum()
    rows = by(results, "measure", "estimator", "coefficient")[["n_used", "n_failed"]]
    assert rows.loc["bias"].T.to_dict("list") == {
        ("location", "mean"): [40, 0],
        ("moments", "mean"): [40, 0],
        ("moments", "variance"): [40 - lost, lost],
    }
    assert lost > 0 and len(rows.loc["first"]) == len(rows.loc["own"]) == 2
    assert results.failures[["estimator", "count"]].to_numpy().tolist() == [["moments", lost]]


def test_a_prediction_study_needs_no_estimate(run):
    def forecast(sample):
        return Fit(extra={"error": (sample.y[:-1].mean() - sample.y[-1]) ** 2})

    measures = {"error": {"_target_": "mean", "of": "error"}, "bias": {}}
    results = run(toys.study(estimators=[forecast], design={}, measures=measures))
    assert results.summary["value"].tolist() == pytest.approx([results.fits()["error"].mean()])
    assert results.failures.empty
    assert "No measure applies" in notes(run(toys.study(estimators=[forecast])))


def both(sample, shift=0.0):
    if len(sample.y) == 3:
        raise ValueError("too few")
    return {"mean": Fit(sample.y.mean() + shift), "median": Fit(np.median(sample.y) + shift)}


def test_a_call_may_return_several_methods(run):
    settings = {"design": {"n": [3, 20]}, "measures": ["mse", "relative_efficiency"]}
    together = run(toys.study(estimators=[both], **settings))
    apart = run(toys.study(estimators=[toys.mean, median], **settings))
    pd.testing.assert_frame_equal(together.summary.query("n == 20"), apart.summary.query("n == 20"))
    assert together.failures[["estimator", "count"]].to_numpy().tolist() == [
        ["mean", 40],
        ["median", 40],
    ]
    again = simstudy.load(together.folder).summarise(
        {"relative_precision": {"reference": "median"}}
    )
    assert set(again["estimator"]) == {"mean"}


def test_methods_of_one_name_are_told_apart_and_may_be_named_in_settings(run):
    estimators = {"plain": both, "moved": {"_target_": both, "shift": 1}}
    gain = {"relative_efficiency": {"reference": "moved: mean", "where": {"estimator": "plain"}}}
    results = run(toys.study(estimators=estimators, design={}, measures=gain))
    assert list(results.summary["estimator"]) == ["plain: mean", "plain: median"]
    misspelt = toys.study(estimators=[both], seed=2, measures={"mse": {"reference": "medain"}})
    stored = toys.chunk_files()
    with pytest.raises(StudyError, match="Did you mean 'median'"):
        run(misspelt)
    assert toys.chunk_files() == stored


def test_a_python_run_is_loaded_by_its_name(run):
    first = run(toys.study(name="trial"))
    assert simstudy.load("runs/trial").folder == first.folder
    with pytest.raises(StudyError, match=f"Did you mean '{first.folder.name}'"):
        simstudy.load("runs/trail-")
    second = run(toys.study(name="trial", reps=5))
    with pytest.raises(StudyError, match=f"2 runs.*{second.folder.name}"):
        simstudy.load("runs/trial")


def test_the_name_of_a_loss_stands_for_its_mean(run):
    losses = {"miss": lambda sample, fit: abs(fit.estimate - sample.truth).item()}
    summary = run(toys.study(losses=losses, measures=["miss", "mae"])).summary
    values = summary.groupby("measure")["value"].agg(list)
    assert values["miss"] == pytest.approx(values["mae"])
    with pytest.raises(simstudy.StudyError, match="_target_: mean, of: test_error"):
        run(toys.study(measures=["test_error"]))


def test_a_p_value_returned_as_a_bare_number_is_pointed_out(run):
    def model(rng):
        return simstudy.Sample(y=rng.uniform(), truth=0)

    for fit, is_noted in ((lambda s: s.y, True), (lambda s: simstudy.Fit(p_value=s.y), False)):
        study = simstudy.Study(model=model, estimators={"own": fit}, measures=["power"], reps=10)
        assert ("Fit(p_value=p)" in run(study).table(width=200)) == is_noted


def test_no_factor_is_lost_to_a_result_of_its_name(run):
    def model(rng, df, statistic):
        return Sample(y=rng.standard_t(df, 10), truth=0)

    design = {"df": [3, 5], "statistic": "plain"}
    with_df = {"t": lambda s: Fit(s.y.mean(), se=1, df=9, statistic=2)}
    fits = run(toys.study(model=model, design=design, estimators=with_df)).fits(df=5)
    columns = ["factor_df", "df", "factor_statistic", "statistic"]
    assert fits[columns].drop_duplicates().to_numpy().tolist() == [[5, 9, "plain", 2]]
    assert set(run(toys.study(model=model, design=design, estimators=[median])).fits()["df"]) == {
        3,
        5,
    }


def test_a_code_with_a_leading_zero_has_a_mean(run):
    def coin(rng):
        return simstudy.Sample(y=rng.integers(2), truth=0.5)

    def coded(sample):
        return simstudy.Fit(sample.y, extra={"code": f"{sample.y:02}"})

    measures = {"estimate": {}, "mean": {"of": "code"}}
    study = simstudy.Study(model=coin, estimators=[coded], measures=measures, reps=20)
    estimate, mean = run(study).summary["value"]
    assert 0 < estimate == pytest.approx(mean)
