"""The marks of the best methods and of levels that are off, and how often they mislead."""

import numpy as np
import pandas as pd
import pytest
import toys
from scipy import stats

import simstudy
from benchmarks.error_rates import marks as error_rates
from simstudy.measures.summary.levels import is_off_nominal
from simstudy.measures.summary.marks import ERROR_RATE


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
