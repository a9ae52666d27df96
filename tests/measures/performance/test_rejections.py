"""The measures of tests, against closed forms, and their errors against repeated studies."""

import numpy as np
import pandas as pd
import pytest
from calibration import agrees, is_calibrated, table_of
from scipy import stats

import simstudy
from simstudy import Fit, Sample, Study, vectorised

norm = stats.norm


def values(table, measures, **options):
    return simstudy.summarise(pd.DataFrame(table), measures, **options)["value"].tolist()


@vectorised
def shifted(rng, count, mu):
    return Sample(y=mu + rng.normal(size=count), truth=mu)


@pytest.mark.parametrize("null", [0, -0.3, 1])
def test_the_power_of_a_z_test(run, null):
    z, one_sided = norm.isf(0.025), norm.isf(0.05)
    exact = {
        "two-sided": lambda shift: norm.sf(z - shift) + norm.cdf(-z - shift),
        "greater": lambda shift: norm.sf(one_sided - shift),
        "less": lambda shift: norm.cdf(-one_sided - shift),
    }
    measures = {s: {"_target_": "power", "null_value": null, "alternative": s} for s in exact}
    measures["size"] = {"_target_": "power", "null_value": "truth"}
    study = Study(
        model=shifted,
        design={"mu": [null - 1, null, null + 2]},
        estimators={"z": vectorised(lambda s: Fit(s.y, se=np.ones_like(s.y)))},
        measures=measures,
        reps=4000,
    )
    for (name, mu), rows in run(study).summary.groupby(["measure", "mu"]):
        assert agrees(rows, exact[name](mu - null) if name in exact else 0.05), rows


def test_a_decision_comes_before_a_p_value_and_that_before_an_interval():
    table = {"reject": [0, None, None], "p_value": [0.01, 0.5, None], "estimate": 3.0, "se": 1.0}
    asked = {"reject": "reject", "measures": ["power"], "report": False}
    assert simstudy.from_table(pd.DataFrame(table), **asked).summary["value"].item() == 1 / 3


def test_a_decision_has_no_other_alpha():
    table, levels = {"reject": [1, 0, 0, 0]}, {"rejection_rate": {"alpha": [0.01, 0.05]}}
    with pytest.raises(simstudy.StudyError, match=r"decisions are at alpha = 0\.05, and 0\.01"):
        values(table, levels)
    both = pd.DataFrame(table).assign(p_value=[0.02, 0.3, 0.2, 0.5])
    results = simstudy.from_table(both, measures=levels, report=False)
    assert results.summary["value"].tolist() == [0, 0.25]
    stated = simstudy.from_table(both[["reject"]], alpha=0.025, measures="rejection_rate")
    assert stated.summary["value"].tolist() == [0.25]


def test_p_values_of_zero_do_not_stand_in_for_a_test_of_another_null(capsys):
    estimate, of_one = np.array([0.9, 1.0, 1.1, 1.5]), {"power": {"null_value": 1}}
    table = {"estimate": estimate, "se": 0.1, "p_value": 2 * norm.sf(estimate / 0.1)}
    assert values(table, of_one, truth=1) == [0.25]
    assert "test of zero" in capsys.readouterr().err
    # A method's own test stands, even where its p-values are as tiny as those of zero.
    assert values(table | {"p_value": [0.01, 0.02, 0.03, 0.5]}, of_one, truth=1) == [0.75]
    far = {"estimate": estimate + 2, "se": 0.1, "p_value": 2 * norm.sf((estimate + 1) / 0.1)}
    assert values(far, of_one, truth=3) == [1] and "test of zero" not in capsys.readouterr().err


def test_a_fit_may_hold_nothing_but_a_decision_or_a_statistic(run):
    def decision(s):
        return Fit(reject=np.abs(s.y) > 1)

    def statistic(s):
        return Fit(statistic=s.y)

    estimators = {"a": decision, "b": vectorised(decision), "c": statistic}
    estimators["d"] = vectorised(statistic)
    measures = {"power": {}, "median": {"of": "statistic"}}
    study = Study(
        model=shifted, design={"mu": 1}, estimators=estimators, measures=measures, reps=50
    )
    results = simstudy.load(run(study).folder)
    y = results.fits().query("estimator == 'c'")["statistic"]
    found = results.summary.dropna(subset="value").set_index("estimator")["value"].to_dict()
    power, median = (y.abs() > 1).mean(), y.median()
    assert found == pytest.approx({"a": power, "b": power, "c": median, "d": median})
    assert results.failures.empty


def test_extras_named_like_the_fields_keep_their_meaning(run):
    def old(s):
        return Fit(s.y, extra={"statistic": 7.0, "reject": 0.25})

    measures = {name: {"_target_": "mean", "of": name} for name in ("statistic", "reject")}
    study = Study(model=shifted, design={"mu": 0}, estimators=[old], measures=measures, reps=5)
    assert run(study).summary["value"].tolist() == [7, 0.25]


@pytest.mark.parametrize("common", [False, True])
def test_size_adjusted_power_and_its_error(common):
    """The statistic is twice what it should be, which the adjustment undoes."""
    noise = np.random.default_rng(0).normal(size=(150, 1 if common else 2, 500))
    effect = np.array([0, 2.0])[:, None]
    names = ["study", "cell", "replication"]
    table = table_of(names, statistic=2 * (effect + noise), truth=effect)
    measures = {"size_adjusted_power": {"alternative": "greater", "alpha": 0.1}}
    summary = simstudy.summarise(table, measures, by=["study", "cell"])
    assert (summary.query("cell == 0")["value"] == 0.1).all()
    rows = summary.query("cell == 1")
    assert agrees(rows, norm.sf(norm.isf(0.1) - 2)) and is_calibrated(rows)
    binomial = (rows["value"] * (1 - rows["value"]) / 500) ** 0.5
    assert not is_calibrated(rows.assign(mcse=binomial))


def test_ties_at_the_critical_value_reject_in_part():
    # Under the null 2% are above 1 and 10% at it, so a tie rejects with a chance of 0.3.
    statistic = np.repeat([0, 1, 2, 0, 1, 2], [88, 10, 2, 30, 50, 20])
    table = {"effect": np.repeat([0, 1], 100), "statistic": statistic}
    measures = {"size_adjusted_power": {"null_cell": {"effect": 0}}}
    assert values(table, measures, by="effect") == pytest.approx([0.05, 0.2 + 0.3 * 0.5])


def test_the_null_cell_is_the_one_with_the_other_factors_equal(capsys):
    base = np.arange(100.0)
    cells = {(0, 1): base, (0, 2): base + 50, (1, 1): base + 10, (1, 2): base + 70}
    table = pd.concat(
        pd.DataFrame({"effect": effect, "n": n, "statistic": statistic, "truth": effect})
        for (effect, n), statistic in cells.items()
    )
    found = values(table, ["size_adjusted_power"], by=["effect", "n"])
    assert found == pytest.approx([0.05, 0.05, 0.15, 0.25])
    assert "with effect = 0" in capsys.readouterr().err


def test_a_null_cell_that_is_not_unique_must_be_named(capsys):
    table = table_of(["a", "b", "replication"], statistic=np.arange(400.0).reshape(2, 2, 100))
    table["truth"] = table["b"] - table["a"]
    found = values(table, ["size_adjusted_power"], by=["a", "b"])
    assert np.isnan(found[1:3]).all() and "Name the null cell" in capsys.readouterr().err
    named = {"size_adjusted_power": {"null_cell": {"a": 0, "b": 0}}}
    assert values(table, named, by=["a", "b"]) == pytest.approx([0.05, 1, 1, 1])
    absent = {"size_adjusted_power": {"null_cell": {"a": 2}}}
    assert np.isnan(values(table, absent, by=["a", "b"])).all()
    assert "the levels of null_cell" in capsys.readouterr().err


def test_error_rates_of_families_and_their_errors():
    m, nulls, effect, alpha = 5, 3, 2.0, 0.2
    truth = np.where(np.arange(m) < nulls, 0, effect)
    p = norm.sf(truth + np.random.default_rng(0).normal(size=(100, 100, m)))
    names, asked = ["study", "replication", "coefficient"], {"alpha": alpha}

    def rows(measure, **tests):
        table = table_of(names, truth=truth, **tests)
        return simstudy.summarise(table, {measure: asked}, by="study")

    fdr = rows("fdr", p_value=stats.false_discovery_control(p, axis=-1))
    fwer, power = (rows(name, p_value=np.minimum(m * p, 1)) for name in ("fwer", "average_power"))
    assert agrees(fdr, alpha * nulls / m)
    assert agrees(fwer, 1 - (1 - alpha / m) ** nulls)
    assert agrees(power, norm.sf(norm.isf(alpha / m) - effect))
    assert all(len(each) == 100 and is_calibrated(each) for each in (fdr, fwer, power))


def test_the_true_nulls_follow_the_hypothesis():
    table = {"replication": 1, "coefficient": list("abcd"), "truth": [0.5, 1, 1, 2], "reject": 1}
    for alternative, false in (("two-sided", 2), ("greater", 3), ("less", 3)):
        measures = {"fdr": {"null_value": 1, "alternative": alternative}}
        assert values(table, measures) == [false / 4]


def test_a_thousand_hypotheses_give_one_row_for_each_measure(run):
    @vectorised
    def sparse(rng, count):
        truth = 6.0 * (rng.random((count, 1000)) < 0.1)
        return Sample(y=truth + rng.normal(size=truth.shape), truth=truth)

    bonferroni = vectorised(lambda s: Fit(reject=s.y > norm.isf(0.05 / 1000)))
    measures = ["fdr", "fwer", "average_power"]
    results = run(Study(model=sparse, estimators={"b": bonferroni}, measures=measures, reps=50))
    assert list(results.summary["measure"]) == measures
    assert agrees(results.summary.tail(1), norm.sf(norm.isf(0.05 / 1000) - 6))
