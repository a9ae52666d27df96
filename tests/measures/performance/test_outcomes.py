"""Quantiles and shares, against closed forms, and their errors against repeated studies."""

import numpy as np
import pandas as pd
import pytest
import toys
from calibration import agrees, is_calibrated, table_of
from scipy import stats

import simstudy
from simstudy import Fit, StudyError
from simstudy.measures.uncertainty import median_of

STUDIES = ["study", "replication"]


@pytest.mark.parametrize("law", [stats.t(4), stats.chi2(3)], ids=["t", "chi-squared"])
def test_quantiles_and_their_errors(law):
    table = table_of(STUDIES, statistic=law.rvs((100, 2000), random_state=0))
    measures = {"quantile": {"of": "statistic", "prob": [0.05, 0.5, 0.95]}}
    summary = simstudy.summarise(table, measures, by="study")
    assert len(summary) == 300
    for prob, rows in summary.groupby("prob"):
        exact = (prob * (1 - prob) / 2000) ** 0.5 / law.pdf(law.ppf(prob))
        assert agrees(rows, law.ppf(prob)), prob
        assert rows["mcse"].mean() == pytest.approx(exact, rel=0.1), prob


def test_a_quantile_of_a_loss_or_an_extra_is_of_the_whole_fit(run):
    study = toys.study(
        estimators={"m": lambda s: Fit(s.y.mean(), extra={"top": s.y.max()})},
        losses={"miss": lambda sample, fit: abs(fit.estimate - sample.truth).item()},
        measures={of: {"_target_": "quantile", "of": of, "prob": 0.8} for of in ("miss", "top")},
        design={},
    )
    results = run(study)
    expected = results.fits()[["miss", "top"]].quantile(0.8).tolist()
    assert results.summary["value"].tolist() == pytest.approx(expected)
    assert list(results.markings["better"]) == ["", ""]


def test_a_quantile_too_far_out_has_no_error_and_says_so(capsys):
    table, measures = pd.DataFrame({"estimate": range(100)}), {"quantile": {"prob": [0.9, 0.99]}}
    assert simstudy.summarise(table, measures, truth=0)["mcse"].isna().tolist() == [False, True]
    assert "no Monte Carlo error for quantile" in capsys.readouterr().err


@pytest.mark.parametrize("rate", [2.6, 2.7, 3.0])
def test_the_error_of_a_discrete_median_is_never_zero_and_holds_the_truth(rate):
    """The median of the Poisson law steps from 2 to 3 at a rate of 2.674."""
    medians = [median_of(row) for row in np.random.default_rng(0).poisson(rate, (400, 200)) + 0.0]
    value, mcse = np.array([found[:2] for found in medians]).T
    missed = np.abs(value - stats.poisson.median(rate)) > 2 * mcse
    assert mcse.min() > 0 and missed.sum() <= stats.binom.ppf(0.999, 400, 0.05)


def test_a_share_of_none_or_all_is_not_certain():
    table = pd.DataFrame({"estimate": [5.0] * 30, "se": 1.0})
    own = {"terms": lambda fits: fits.error > 0, "number": lambda fits: np.mean(fits.error > 0)}
    measures = {"power": {}, "coverage": {}, "failure_rate": {}, **own}
    summary = simstudy.summarise(table, measures, truth=0)
    assert summary["value"].tolist() == [1, 0, 0, 1, 1]
    assert summary["mcse"].tolist() == pytest.approx([1 / 31] * 5)


def test_shares_and_their_errors():
    chances = {"look 2": 0.2, "look 9": 0.3, "look 10": 0.5}
    stages = np.random.default_rng(0).choice(list(chances), (100, 100), p=list(chances.values()))
    table = table_of(STUDIES, estimate=1.0, stage=stages)
    summary = simstudy.summarise(table, {"share": {"of": "stage"}}, truth=1, by="study")
    assert list(summary["stage"].unique()) == list(chances)
    for stage, rows in summary.groupby("stage"):
        assert agrees(rows, chances[stage]) and is_calibrated(rows), stage


def sequential(sample):
    """Stops at the first look if the first observation is large."""
    return Fit(reject=sample.y[0] > 2, extra={"look": "first" if sample.y[0] > 2 else "last"})


def test_every_cell_has_a_share_for_each_category_of_the_study(run):
    design, measures = {"mu": [-9, 2]}, {"share": {"of": "look"}}
    study = toys.study(estimators=[sequential], design=design, measures=measures, reps=200)
    summary = simstudy.load(run(study).folder).summarise(measures)
    assert list(summary["look"]) == ["first", "last"] * 2
    assert list(summary["value"][:2]) == [0, 1] and agrees(summary.tail(1), 0.5)


def test_slips_in_asking_for_a_share_are_pointed_out(run):
    results = run(toys.study(estimators=[sequential], measures=["power"]))
    with pytest.raises(StudyError, match="holds text"):
        results.summarise({"mean": {"of": "look"}})
    misspelt = {"share": {"of": "look", "category": ["frist", "last"]}}
    said = run(toys.study(estimators=[sequential], measures=misspelt)).table(width=200)
    assert "No fit has the look 'frist'. Those that occur include first, last." in said


def test_a_continuous_outcome_has_a_share_only_of_a_value_that_is_named():
    table = pd.DataFrame({"estimate": np.maximum(np.linspace(-1, 3, 200), 0)})
    with pytest.raises(StudyError, match="is continuous"):
        simstudy.from_table(table, measures={"share": {"of": "estimate"}}, report=False)
    zeros = {"share": {"of": "estimate", "category": 0}}
    assert simstudy.from_table(table, measures=zeros, report=False).summary["value"][0] == 0.25
