"""The marks of the best methods and of levels that are off, and how often they mislead."""

import numpy as np
import pandas as pd
import pytest
import toys
from scipy import stats

import simstudy
from benchmarks.error_rates import marks as error_rates
from simstudy.measures.summary.marks import ERROR_RATE, is_off_nominal


def marked(errors, measures):
    """`errors` is indexed by study, method and replication."""
    index = pd.MultiIndex.from_product(
        map(range, errors.shape), names=["study", "estimator", "replication"]
    )
    table = pd.DataFrame({"estimate": errors.ravel(), "se": 1.0}, index)
    results = simstudy.from_table(table, truth=0, by="study", measures=measures, report=False)
    return results.summary.join(results.markings)


def test_equal_methods_are_seldom_told_apart():
    studies = 400
    misled = error_rates.misled(studies, 4, 150, np.random.default_rng(0))
    assert (misled <= stats.binom.ppf(0.999, studies, ERROR_RATE)).all(), misled
    assert misled["rmse"] >= stats.binom.ppf(0.001, studies, ERROR_RATE / 2)


def test_pairing_shows_a_difference_that_the_errors_alone_would_hide():
    shared = np.random.default_rng(0).normal(size=400)
    rows = marked(np.array([[shared * 1.02, shared, shared * 1.02]]), ["rmse"])
    assert rows["value"].max() - rows["value"].min() < rows["mcse"].min()
    assert list(rows["mark"]) == ["", "best", ""]


def test_equal_biases_of_opposite_sign_are_tied():
    shared = np.random.default_rng(0).normal(size=400)
    shared -= shared.mean()
    rows = marked(np.array([[shared + 0.5, shared - 0.51, shared + 1]]), ["bias"])
    assert list(rows["mark"]) == ["best", "tied", ""]


@pytest.mark.parametrize(("count", "nominal"), [(30, 0.95), (1000, 0.95), (500, 0.01)])
def test_the_exact_rate_of_false_alarms(count, nominal):
    events = np.arange(count + 1)
    off = np.array([is_off_nominal(k / count, count, nominal) for k in events])
    assert 0.01 < stats.binom.pmf(events[off], count, nominal).sum() <= ERROR_RATE


def test_goals_follow_the_scale_the_level_and_the_null(run):
    def hasty(sample):
        return simstudy.Fit(sample.y.mean(), se=0.1)

    study = toys.study(
        design={"mu": [0, 1]},
        estimators=[toys.mean, hasty],
        measures={"coverage": {"level": 0.9, "scale": 100}, "power": {}, "estimate": {"goal": 3}},
    )
    results = simstudy.load(run(study).folder)
    rows = (
        results.summary.join(results.markings)
        .set_index(["estimator", "measure", "mu"])
        .sort_index()
    )
    goals = rows.loc["hasty", ["better", "target", "off_nominal"]].fillna(-1).T.to_dict("list")
    assert goals["coverage", 0] == ["closer", 90, True]
    assert goals["power", 0] == ["closer", 0.05, True]
    assert goals["power", 1] == ["higher", -1, False]
    assert goals["estimate", 1] == ["closer", 3, False]
    assert not rows["off_nominal"]["mean"].any()


NOISE = np.random.default_rng(0).normal(size=1000)
NOISE = (NOISE - NOISE.mean()) / NOISE.std()
# Standard errors, where the true one is 0.1.
Z_TESTS = {"valid": 0.1, "liberal": 0.06, "timid": 0.15}


def verdicts(table, measures, **options):
    """By the factors, the method and the measure: the mark, ! if off, and why it is withheld."""
    results = simstudy.from_table(table, measures=measures, report=False, **options)
    marks = results.markings
    text = marks["mark"] + np.where(marks["off_nominal"], "!", "") + marks["withheld"]
    keys = [*results.record.factors, "estimator"]
    return text.groupby([results.summary[key] for key in keys], sort=False).agg("".join)


def z_tests(truths):
    return pd.concat(
        pd.DataFrame({"estimate": mu + 0.1 * NOISE, "se": se, "mu": mu, "estimator": name})
        .assign(truth=mu)
        .reset_index(names="replication")
        for mu in truths
        for name, se in Z_TESTS.items()
    )


@pytest.mark.parametrize(
    ("null", "hypothesis"),
    [(0, {}), (1, {"null_value": 1}), (-0.3, {"null_value": -0.3, "alternative": "greater"})],
)
def test_a_test_whose_size_is_too_high_is_not_marked_for_power(null, hypothesis):
    found = verdicts(z_tests([null, null + 0.3]), {"power": hypothesis}, by="mu")
    assert list(found[null]) == ["best", "!", "!"]
    assert list(found[null + 0.3]) == ["best", "size", ""]


@pytest.mark.parametrize(("measure", "reason"), [("power", "!size"), ("coverage", "!coverage")])
def test_an_invalid_level_is_not_the_best_for_being_the_nearest(measure, reason):
    table = pd.DataFrame({"estimate": NOISE, "liberal": 0.88, "timid": 2.0})
    wide = {"estimate": dict.fromkeys(["liberal", "timid"], "estimate"), "truth": 0}
    found = verdicts(table, [measure], se={"liberal": "liberal", "timid": "timid"}, **wide)
    assert list(found) == [reason, "best!"]


def test_a_size_that_must_be_at_most_its_level_is_off_only_above_it():
    at_most = {"rejection_rate": {"goal": "at most"}}
    assert list(verdicts(z_tests([0]), at_most)) == ["", "!", ""]
    inside = {"rejection_rate": {"null_value": 0.01, "alternative": "greater"}}
    assert list(verdicts(z_tests([0]), inside)) == ["", "!", ""]


def test_a_rejection_rate_of_one_is_not_the_best_on_a_guess():
    p_values = {"t": stats.norm.cdf(NOISE), "broken": 0.001}
    table, named = pd.DataFrame(p_values), {"p_value": {name: name for name in p_values}}
    assert set(verdicts(table, ["power"], truth=5, **named)) <= {"", "null"}
    stated = {"power": {"null_value": 5}}
    assert list(verdicts(table, stated, truth=5, **named)) == ["best", "!"]


def test_an_interval_that_undercovers_is_not_marked_for_length():
    assert list(verdicts(z_tests([0]), ["interval_length"])) == ["best", "coverage", ""]


def test_a_method_that_gives_up_on_hard_samples_is_not_marked():
    table = pd.DataFrame({"mean": NOISE, "quitter": np.where(np.abs(NOISE) > 1, np.nan, NOISE)})
    table["unlucky"] = np.where(np.arange(1000) % 3, 0.9 * NOISE, np.nan)
    found = verdicts(table, ["rmse"], estimate={name: name for name in table}, truth=0)
    assert found.to_dict() == {"mean": "", "quitter": "failures", "unlucky": "best"}


def test_a_useless_method_is_not_tied_for_its_heavy_tails():
    samples = np.random.default_rng(0).standard_cauchy((1000, 20))
    table = pd.DataFrame({"mean": samples.mean(axis=1), "median": np.median(samples, axis=1)})
    found = verdicts(table, ["mse"], estimate={name: name for name in table}, truth=0)
    assert found["median"] == "best" and found["mean"] in ("", "tails")


def test_a_procedure_with_too_many_false_discoveries_is_not_marked_for_power():
    truth = np.array([0] * 8 + [3] * 2)
    p = stats.norm.sf(truth + NOISE.reshape(100, 10)).ravel()
    table = pd.DataFrame({"none": p, "Bonferroni": np.minimum(10 * p, 1)})
    named = {"p_value": {name: name for name in table}}
    table["replication"], table["coefficient"] = np.divmod(np.arange(1000), 10)
    table["truth"] = np.tile(truth, 100)
    found = verdicts(table, ["fdr", "average_power"], **named)
    assert found.to_dict() == {"none": "!error_rate", "Bonferroni": "best"}
