"""A table says at which level, and of which null, its tests and intervals are."""

import pytest
import statsmodels.api as sm
from scipy import stats

from simstudy import Fit, Sample, Study, StudyError

SE = 20**-0.5


def normal(rng, effect=0.0):
    return Sample(y=rng.normal(effect, 1, 20), truth=effect)


def wald(sample):
    return Fit(sample.y.mean(), se=SE)


def decision(sample, alpha):
    return Fit(reject=abs(sample.y.mean()) / SE > stats.norm.isf(alpha / 2), alpha=alpha)


def study(**fields):
    return Study(**{"model": normal, "estimators": [wald], **fields})


def notes(results):
    return " ".join(note.text for note in results.record.notes)


@pytest.mark.parametrize(
    ("measures", "said"),
    [
        (["coverage", "power", "bias"], ""),
        ({"rejection_rate": {"alpha": [0.01, 0.1]}}, ""),  # which is a column
        ({"coverage": {"level": 0.9}}, "coverage is for 90% intervals."),
        ({"power": {"level": 0.025}}, "power is for tests at alpha = 0.975."),
        ({"power": {"null_value": "truth"}}, "power is for tests of the true value."),
        (
            {"power": {"null_value": -0.3, "alternative": "greater", "level": 0.975}},
            "power is for tests of the value -0.3 against greater ones, at alpha = 0.025.",
        ),
    ],
)
def test_what_is_not_usual_is_stated(run, measures, said):
    assert notes(run(study(measures=measures, reps=30))) == said


def test_power_takes_alpha_as_the_other_measures_of_tests_do(run):
    (row,) = run(study(design={"effect": 0.5}, measures={"power": {"alpha": 0.01}})).summary.iloc
    assert abs(row["value"] - stats.norm.sf(stats.norm.isf(0.005) - 0.5 / SE)) < 3 * row["mcse"]
    with pytest.raises(StudyError, match="alpha or level"):
        run(study(measures={"power": {"alpha": 0.01, "level": 0.99}}))


def test_a_factor_called_alpha_must_be_stated_as_the_level_or_not(run):
    design = {"alpha": [0.01, 0.2]}
    results = run(study(design=design, estimators=[decision], measures=["power"]))
    assert list(results.markings["nominal"]) == [0.01, 0.2]

    def silent(sample, alpha):
        return Fit(reject=decision(sample, alpha).reject)

    with pytest.raises(StudyError, match="the factor alpha may be the nominal level"):
        run(study(design=design, estimators=[silent], measures=["power"]))


def test_where_gives_each_cell_its_level(run):
    measures = {
        str(alpha): {
            "_target_": "power",
            "name": "power",
            "alpha": alpha,
            "where": {"alpha": alpha},
        }
        for alpha in (0.01, 0.2)
    }
    results = run(
        study(design={"alpha": [0.01, 0.2]}, estimators=[decision, wald], measures=measures)
    )
    rows = results.summary
    assert len(rows) == 4 and (abs(rows["value"] - rows["alpha"]) < 3 * rows["mcse"]).all()
    assert list(results.markings["nominal"]) == list(rows["alpha"])


def test_a_factor_that_cannot_be_a_level_gets_no_remark(run):
    def shrunk(sample, alpha):
        return Fit(sample.y.mean() / (1 + alpha), se=SE)

    design = {"alpha": [0.5, 2.0]}
    assert not notes(run(study(design=design, estimators=[shrunk], measures=["coverage"], reps=30)))


def test_a_statistic_of_zero_does_not_test_another_null(run):
    def with_statistic(sample):
        return Fit(sample.y.mean(), se=SE, statistic=sample.y.mean() / SE)

    measures = {"size_adjusted_power": {"null_value": -0.5}}
    design = {"effect": [-0.5, 0]}
    results = run(study(design=design, estimators=[with_statistic], measures=measures))
    row = results.summary.iloc[1]
    assert abs(row["value"] - stats.norm.sf(1.96 - 0.5 / SE)) < 3 * row["mcse"]
    assert "statistics of with_statistic are those of a test of zero" in notes(results)


@pytest.mark.parametrize(("null_value", "found"), [(-0.5, []), (0, ["mixed_tests"])])
def test_p_values_that_are_set_aside_are_no_test_of_a_methods_own(run, null_value, found):
    def ols(sample):
        return sm.OLS(sample.y, [1.0] * 20).fit()

    measures = {"power": {"null_value": null_value}}
    results = run(study(estimators=[ols, wald], measures=measures, reps=30))
    assert list(results.checks["check"]) == found


def test_no_degrees_of_freedom_are_impossible(run):
    estimators = {"none": lambda sample: Fit(sample.y.mean(), se=SE, df=0)}
    results = run(study(estimators=estimators, measures=["coverage"], reps=30))
    assert list(results.checks["check"]) == ["impossible_values"]
