"""Input that could be read in two ways gives the right number, or is refused with its remedy."""

from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import statsmodels.api as sm
import toys
from scipy import stats

import simstudy
from simstudy import Fit, Sample, StudyError

Z = stats.norm.ppf


def normal(rng, mu=0.0, sd=1.0):
    return Sample(y=rng.normal(mu, sd, 25), truth=mu)


@pytest.fixture
def study(run):
    return lambda **keys: run(simstudy.Study(**{"model": normal, "reps": 400, **keys}))


@pytest.fixture
def refused(study):
    def refused(words, **keys):
        with pytest.raises(StudyError, match=words):
            study(**keys)
        assert not toys.chunk_files()

    return refused


def outside(table, **arguments):
    return simstudy.from_table(table, report=False, **arguments)


def limits(sample, level=0.95, stated=True):
    half = Z((1 + level) / 2) / 5
    mean = sample.y.mean()
    return Fit(mean, lower=mean - half, upper=mean + half, level=level if stated else None)


def decision(sample, alpha=0.05, stated=True):
    return Fit(reject=abs(sample.y.mean()) * 5 > Z(1 - alpha / 2), alpha=alpha if stated else None)


def assert_near(results, expected):
    summary = results.summary
    assert (abs(summary["value"] - expected) < 3.5 * summary["mcse"]).all()


def test_a_default_hides_no_factor_from_a_loss_or_a_measure(refused, study):
    def scaled(sample, fit, sd=1):
        return sd

    def known(fits, sd=1):
        return np.full(len(fits), sd)

    keys = {"design": {"sd": [1, 3]}, "estimators": [toys.mean]}
    refused(r"losses.scaled.*_factors_: \[sd\]", **keys, losses=[scaled], measures=["scaled"])
    refused(r"measures.known.*sd: 1", **keys, measures=[known])
    losses = {"passed": {"_target_": scaled, "_factors_": ["sd"]}, "fixed": partial(scaled, sd=2)}
    measures = {"passed": {}, "fixed": {}, "known": {"_target_": known, "_factors_": ["sd"]}}
    assert list(study(**keys, losses=losses, measures=measures).summary["value"]) == [
        1,
        2,
        1,
        3,
        2,
        3,
    ]


def test_a_factor_that_two_built_ins_take_is_refused(refused):
    model = {"_target_": "logistic", "n": 30, "beta": [0, 1]}
    keys = {"model": model, "estimators": ["ml"], "design": {"link": ["logit", "probit"]}}
    refused("would hide the factor link", **keys)


def test_a_measure_takes_the_level_that_the_fit_states(study):
    results = study(estimators={"own": partial(limits, level=0.8)}, measures=["coverage"])
    assert_near(results, 0.8)
    assert results.markings["nominal"].item() == 0.8 and "80% intervals" in results.table()
    results = study(estimators={"own": partial(decision, alpha=0.2)}, measures=["rejection_rate"])
    assert_near(results, 0.2)
    assert results.markings["nominal"].item() == 0.2
    assert_near(study(estimators={"own": partial(limits, level=0.8)}, measures=["power"]), 0.2)


def test_limits_and_decisions_give_no_other_level(refused):
    refused("level=0.8", estimators=[limits], measures={"coverage": {"level": 0.8}})
    refused(
        "level=0.95",
        estimators=[partial(limits, level=0.9)],
        measures={"coverage": {"level": 0.95}},
    )
    refused("alpha=0.01", estimators=[decision], measures={"rejection_rate": {"alpha": 0.01}})
    firth = {"firth": {"intervals": "profile"}}
    model = {"_target_": "logistic", "n": 30, "beta": [0, 1]}
    refused("level 0.95", model=model, estimators=firth, measures={"coverage": {"level": 0.8}})


def test_wald_limits_give_any_level(study):
    def wald(sample):
        fit = limits(sample, 0.9)
        fit.se = 0.2
        return fit

    assert_near(study(estimators=[wald], measures={"coverage": {"level": 0.6}}), 0.6)


def test_a_factor_that_is_the_nominal_level(refused, study):
    def p_value(sample, alpha):
        return Fit(p_value=stats.ttest_1samp(sample.y, 0).pvalue)

    keys = {"design": {"alpha": [0.1, 0.2]}}
    refused(r"_factors_: \[alpha\]", **keys, estimators=[p_value], measures=["power"])
    passed = {"_factors_": ["alpha"]}
    assert_near(study(**keys, estimators=[p_value], measures={"power": passed}), [0.1, 0.2])
    assert_near(study(**keys, estimators=[toys.mean], measures={"coverage": passed}), [0.9, 0.8])
    assert_near(study(**keys, estimators=[decision], measures=["power"]), [0.1, 0.2])
    assert_near(study(**keys, estimators=[p_value], measures={"power": {"alpha": 0.05}}), 0.05)


def test_a_librarys_test_keeps_its_side(refused, study):
    keys = {"design": {"mu": -1}, "measures": {"power": {"alternative": "greater"}}}
    refused("is two-sided", **keys, estimators={"t": lambda s: stats.ttest_1samp(s.y, 0)})
    refused("does not say", **keys, estimators={"w": lambda s: stats.wilcoxon(s.y)})
    sided = {"t": lambda s: stats.ttest_1samp(s.y, 0, alternative="greater")}
    assert study(**keys, estimators=sided).summary["value"].item() == 0


@pytest.mark.parametrize("slip", ["pvalue", "sample.why", "len(3)"])
@pytest.mark.parametrize("keys", [{}, {"time_limit": 600}])
def test_a_bug_in_one_branch_stops_the_run(study, slip, keys):
    own = {"__name__": "cell"}
    exec(f"def fit(sample): return {slip} if sample.y[0] > 2 else 0.0", own)
    with pytest.raises(StudyError, match=r"(?s)a bug in fit in replication \d+.*Traceback"):
        study(estimators=[own["fit"]], **keys)


def test_such_an_error_within_a_library_fails_one_fit(study):
    def fit(sample):
        return pd.Series([1.0]).astype("no type") if sample.y[0] > 1 else 0.0

    assert study(estimators=[fit]).failures["message"].item().startswith("TypeError")


def test_labels_of_two_levels_are_not_read_by_position(refused):
    index = pd.MultiIndex.from_tuples([("lambda_", "x"), ("lambda_", "Intercept")])
    keys = {"estimators": {"aft": lambda sample: Fit(pd.Series([1.0, 2.0], index))}}
    for truth in ([0, 0], {"Intercept": 0, "x": 0}):
        refused("do not match", model=lambda rng, t=truth: Sample(y=rng.random(), truth=t), **keys)


def test_a_loss_has_no_goal_until_it_is_given_one(study):
    keys = {"estimators": {"always": lambda s: 0, "never": lambda s: 1}}
    keys["losses"] = {"correct": lambda sample, fit: fit.estimate[0] == 0}
    assert list(study(**keys, measures=["correct"]).markings["mark"]) == ["", ""]
    results = study(**keys, measures={"correct": {"goal": "high"}})
    assert list(results.markings["mark"]) == ["best", ""]
    assert "Better is higher for correct." in results.table(width=500, marks=True)


def test_a_users_share_has_a_nominal_level(study):
    def within(fits, margin):
        return abs(fits.error) < margin

    measures = {f"at {z}": {"_target_": within, "margin": z / 5, "goal": 0.95} for z in (1.96, 1)}
    markings = study(estimators=[toys.mean], measures=measures).markings
    assert list(markings["nominal"]) == [0.95] * 2 and list(markings["off_nominal"]) == [
        False,
        True,
    ]


def test_print_is_compared_where_we_drew_no_such_category_or_event(study):
    printed = {"table": pd.DataFrame({"dose": [1, 3], "value": ["1.000", "0.500"]}), "reps": 1000}
    keys = {"estimators": {"m": lambda sample: Fit(extra={"dose": 1})}}
    results = study(**keys, measures={"share": {"of": "dose"}}, published=printed)
    assert list(results.comparison["agrees"]) == [True, False]
    for value, agrees in (("0.996", True), ("0.900", False)):
        printed = {"table": pd.DataFrame({"value": [value]}), "reps": 500}
        results = study(**keys, measures={"mean": {"of": "dose"}}, published=printed)
        assert results.comparison["agrees"].item() == agrees


def test_misses_of_one_method_are_said_to_be(study):
    table = pd.DataFrame({"mu": np.repeat([1, 2, 3], 2), "estimator": ["a", "b"] * 3})
    table["value"] = [f"{mu + 0.045 * (name == 'b'):.3f}" for mu, name in table.to_numpy()]
    methods = {"a": toys.mean, "b": lambda sample: sample.y.mean()}
    printed = {"table": table, "exact": True}
    keys = {"design": {"mu": [1, 2, 3]}, "measures": ["estimate"], "published": printed}
    comparison = study(estimators=methods, **keys).comparison
    assert comparison.query("not agrees")["note"].str.contains("Several cells of b").sum() > 1


def test_rounding_decides_nothing_in_an_exact_fit(study):
    def exact(rng):
        x = np.c_[np.ones(30), rng.normal(size=30)]
        return Sample(x=x, y=np.where(np.arange(30) < 24, 0.3, rng.normal(size=30)), truth=[0.3, 0])

    results = study(model=exact, estimators=["huber", "mm"], measures=["coverage"], reps=50)
    assert list(results.summary["value"]) == [1] * 4 and "wrong_scale" not in set(
        results.checks["check"]
    )


@pytest.mark.parametrize(("kind", "limit"), [(sm.RLM, "maxiter"), (sm.QuantReg, "max_iter")])
def test_a_fit_at_its_iteration_limit_has_not_converged(study, kind, limit):
    def fit(sample, **options):
        return kind(sample.y, np.ones(len(sample.y))).fit(**options)

    methods = {"short": partial(fit, **{limit: 2}), "usual": fit}
    model = lambda rng: Sample(y=rng.standard_cauchy(41), truth=0)  # noqa: E731
    fits = study(model=model, estimators=methods, reps=5).fits()
    assert list(fits["status"]) == ["no_convergence"] * 5 + ["ok"] * 5


def test_a_line_without_slope_keeps_its_degrees_of_freedom(study):
    flat = lambda rng: Sample(x=np.arange(4.0), y=np.array([1.0, 0, 0, 1]), truth=0)  # noqa: E731
    line = {"line": lambda sample: stats.linregress(sample.x, sample.y)}
    assert list(study(model=flat, estimators=line, reps=2).fits()["df"]) == [2, 2]


def test_counts_that_are_seldom_above_one_are_not_taken_for_yes_and_no(study):
    rare = lambda rng: Sample(y=rng.poisson(0.1, 10), truth=0.1)  # noqa: E731
    scheme = {"_target_": "gross_errors", "count": 1, "shift": 10}
    results = study(model=rare, contamination=scheme, estimators=[toys.mean], measures=["bias"])
    assert_near(results, 1)
    assert not results.record.notes


def test_solve_varies_one_methods_setting_alone():
    def shifted(sample, by=1.0):
        return sample.y.mean() + by

    methods = {"rival": shifted, "mine": partial(shifted, by=5.0)}
    study = simstudy.Study(model=normal, estimators=methods, measures=["relative_efficiency"])
    asked = {"target": 4, "between": (0.1, 0.9), "tolerance": 0.02, "jobs": 1, "quiet": True}
    found = simstudy.solve(study, "by", estimator="mine", **asked)
    assert found.value == pytest.approx((1.04 / 4 - 0.04) ** 0.5, abs=0.03)


def test_a_precision_goes_on_in_all_cells_once_one_shows_wild_fits(study):
    def wild(sample, kind):
        return 10.0 * (kind == 1 and sample.y[0] > 2.5) + sample.y.mean()

    keys = {"design": {"kind": [1, 2]}, "measures": ["bias"], "reps": 400}
    results = study(estimators=[wild], precision={"measure": "bias", "mcse": 0.02}, **keys)
    first, second = results.summary["n_used"]
    assert first == second > 1000


def test_an_outside_table_has_the_headings_of_a_result_in_any_case():
    table = pd.DataFrame({"METHOD": "a", "Coef": [2.5, -2.5, 2.4], "Std.Err": 1.0, "dof": 3})
    results = outside(table, estimator="method", truth=0, measures=["coverage"])
    assert results.summary["value"].item() == 1
    with pytest.raises(StudyError, match="both Coef and coef"):
        outside(table.assign(coef=1), truth=0)


def test_an_outside_tables_levels_factors_and_outcomes():
    table = pd.DataFrame({"n": np.repeat(["10", "100", "5"], 4), "estimate": np.arange(12.0)})
    assert list(outside(table, truth=0, by="N", measures=["mse"]).summary["n"]) == [5, 10, 100]
    with pytest.raises(StudyError, match="by='n'"):
        outside(table, truth=0)
    assert outside(table, truth=0, ignore="n", measures=["bias"]).summary["value"].item() == 5.5
    limits = pd.DataFrame({"lower": [-1, 1], "upper": 2})
    assert outside(limits, truth=0, level=0.8).markings["nominal"].item() == 0.8
    table = pd.DataFrame({"replication": [1, 1, 2, 2], "term": [*"abab"], "estimate": 1.0})
    results = outside(table.assign(fmi=[0.1, 0.5, 0.3, 0.7]), truth=0, measures=["fmi"])
    assert list(results.summary["value"]) == pytest.approx([0.2, 0.6]) and not results.record.notes


def test_a_sheet_of_notes_comes_before_the_data():
    book = openpyxl.Workbook()
    for line in ("Read me", "1. Run on 3 May", 2024, "See the next sheet"):
        book.active.append([line])
    data = book.create_sheet("data")
    for row in (["method", "estimate"], ["a\xa0b", 1], ["a b", 3], ["c", 0], ["c", 0]):
        data.append(row)
    book.save("book.xlsx")
    assert list(outside("book.xlsx", truth=0, measures=["bias"]).summary["value"]) == [2, 0]


def test_no_among_words_is_a_word():
    text = "model: toys.normal\nestimators: [toys.mean]\ntable: {marks: no}\n"
    Path("s.yaml").write_text(text + "design: {dose: [no, low], a: [no, yes]}\nexclude: [dose: no]")
    study = simstudy.experiment("s")
    assert study.design == {"dose": ["no", "low"], "a": [False, True]}
    assert study.exclude == [{"dose": "no"}] and study.table == {"marks": False}
