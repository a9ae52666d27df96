"""A method that takes another's fit where its own fails."""

import numpy as np
import pandas as pd
import pytest
import toys

import simstudy
from simstudy import Fit, Sample, StudyError

MEASURES = ["bias", "rmse", "coverage", "failure_rate"]


def median(sample, above=1.0):
    if sample.y[0] > above:
        raise ValueError("too high")
    return Fit(np.median(sample.y), se=0.4)


def test_it_gives_what_an_analyst_would_get_and_refits_nothing(run):
    def analyst(sample):
        return toys.mean(sample) if sample.y[0] > 1 else median(sample)

    settings = {"estimators": [median, toys.mean, analyst], "measures": MEASURES}
    failed = run(toys.study(**settings)).failures["count"].sum()
    stored = toys.chunk_files()
    results = run(toys.study(**settings, failures={"fallback": {"median": "mean"}}))
    assert toys.chunk_files() == stored and results.failures.empty
    rows = results.summary.set_index("estimator")
    assert np.array_equal(*(rows.loc[name, ["value", "mcse"]] for name in ("median", "analyst")))
    assert f"in {failed} of 80 samples ({failed / 80:.1%}" in results.table(width=200)
    loaded = simstudy.load(results.folder)
    assert loaded.fits()["fell_back"].sum() == failed > 0
    assert 40 * loaded.summarise(["fallback_rate"])["value"].sum() == pytest.approx(failed)


def test_a_chain_is_followed_and_a_fit_fails_if_all_do():
    estimates = {"a": [1, None, None, None], "b": [2, 20, None, None], "c": [3, 30, 300, None]}
    results = simstudy.from_table(
        pd.DataFrame(estimates),
        estimate={name: name for name in estimates},
        measures=["estimate", "fallback_rate", "failure_rate"],
        failures={"fallback": {"a": "b", "b": "c"}},
        report=False,
    )
    assert results.summary.query("estimator == 'a'")["value"].tolist() == [107, 0.5, 0.25]


def test_only_the_estimand_that_failed_is_taken(run):
    def model(rng):
        return Sample(y=rng.normal(size=1), truth={"a": 0, "b": 0})

    estimators = {
        "own": lambda s: Fit({"a": 1.0, "b": np.nan if s.y[0] > 0 else 1.0}),
        "other": lambda s: Fit({"a": 2.0, "b": 2.0}),
    }
    fallback = {"fallback": {"own": "other"}}
    fits = run(toys.study(model=model, design={}, estimators=estimators, failures=fallback)).fits()
    own = fits.query("estimator == 'own'").set_index("coefficient")
    assert own["fell_back"].any() and (own["estimate"]["a"] == 1).all()
    assert np.array_equal(own["estimate"]["b"], 1 + own["fell_back"]["b"])


def test_a_fit_to_other_samples_is_not_taken(run):
    estimators = {"median": median, "big": {"_target_": toys.mean, "_model_": {"n": 50}}}
    fallback = {"fallback": {"median": "big"}}
    results = run(toys.study(estimators=estimators, design={}, failures=fallback))
    assert len(results.failures) == 1 and "cannot fall back" in results.table(width=200)


@pytest.mark.parametrize(
    ("fallback", "problem"),
    [({"median": "mean", "mean": "median"}, "round in a circle"), ({"median": "maen"}, "'mean'")],
)
def test_a_circle_or_a_slip_is_refused_before_any_work(run, fallback, problem):
    with pytest.raises(StudyError, match=problem):
        run(toys.study(estimators=[median, toys.mean], failures={"fallback": fallback}))
    assert not toys.chunk_files()
