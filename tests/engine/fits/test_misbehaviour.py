"""A function that misbehaves spoils its own fits alone."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest
import toys
from pandas.testing import assert_frame_equal

import simstudy


def raises(sample):
    raise ZeroDivisionError("boom")


def vandal(sample):
    sample.y[:] = 0
    np.random.seed(0)
    return simstudy.Fit(np.nan)


@pytest.mark.parametrize(
    ("misbehave", "status", "message", "options"),
    [
        (raises, "error", "ZeroDivisionError: boom", {}),
        (vandal, "error", "not finite", {}),
        (lambda sample: simstudy.Fit([1, 2]), "error", "estimate has 2 value", {}),
        (lambda sample: (1.0, 0.1), "error", "must return simstudy.Fit", {}),
        (lambda sample: sys.exit(1), "error", "SystemExit", {}),
        (lambda sample: toys.hang(), "timeout", "no result in 600 s", {"time_limit": 600}),
        (lambda sample: os._exit(3), "error", "died with code 3", {"jobs": 2}),
    ],
)
@pytest.mark.usefixtures("fake_clock")
def test_misbehaviour_is_recorded_for_that_fit_alone(run, misbehave, status, message, options):
    study = toys.study(design={}, reps=12)
    good = run(study, runs="good").fits()
    trigger = simstudy.replay(study, 3).sample.y[0]

    def sometimes(sample):
        return misbehave(sample) if sample.y[0] == trigger else toys.mean(sample)

    study.estimators, study.time_limit = [sometimes, *study.estimators], options.get("time_limit")
    results = run(study, jobs=options.get("jobs", 1))
    (failure,) = results.failures.to_dict("records")
    assert (failure["estimator"], failure["status"]) == ("sometimes", status)
    assert (failure["count"], failure["replication"]) == (1, 3)
    assert message in failure["message"]
    assert_frame_equal(results.fits().iloc[12:].reset_index(drop=True), good, check_exact=True)


def test_an_estimator_that_always_fails_stops_the_run_early(run):
    study = toys.study(estimators=[toys.mean, raises], reps=1_000_000)
    with pytest.raises(simstudy.StudyError, match=r"(?s)in raises.*boom.*--replay 0 design.n="):
        run(study)
    assert set(toys.stored_rows()["estimator"]) == {"mean"}
    assert len(toys.stored_rows()) < 1000
    with pytest.raises(ZeroDivisionError):
        simstudy.replay(study, 0, estimator="raises", n=5)


def test_failing_in_one_whole_cell_does_not_stop_the_run(run):
    def needs_rows(sample):
        return simstudy.Fit(sample.y[10])

    summary = run(toys.study(estimators=[needs_rows], measures=["bias"])).summary
    assert list(summary["n_failed"]) == [40, 0]


def test_a_failing_model_names_its_cell_and_replication(run):
    def model(rng, n):
        return toys.normal(rng, n - 6)

    with pytest.raises(
        simstudy.StudyError, match=r"(?s)n = 5: model failed in replication 0.*negative"
    ):
        run(toys.study(model=model))
    assert not Path("runs").exists()


def test_own_contamination_with_a_built_in_model(run):
    def zeros(sample, rows):
        sample.y[:rows] = 0
        return sample

    model = {"_target_": "bernoulli", "n": 10, "p0": 1}
    study = simstudy.Study(
        model=model,
        contamination=zeros,
        design={"rows": [1, 4]},
        estimators=["proportion"],
        measures=["bias"],
        reps=5,
    )
    assert list(run(study).summary["value"]) == pytest.approx([-0.1, -0.4])
