"""A factor that both the samples and an estimator have a parameter for."""

import pytest

from simstudy import Fit, Sample, Study, StudyError


def normal(rng, sd):
    return Sample(y=rng.normal(0, sd, 16), truth=0)


def needs_it(sample, sd):
    return Fit(sample.y.mean(), se=sd / 4)


def has_a_default(sample, sd=1):
    return Fit(sample.y.mean(), se=sd / 4)


def study_of(estimator, levels=(1, 3)):
    return Study(model=normal, design={"sd": list(levels)}, estimators={"z": estimator}, reps=3)


@pytest.mark.parametrize(
    ("estimator", "se"),
    [
        (needs_it, 0.75),
        ({"_target_": has_a_default, "_factors_": ["sd"]}, 0.75),
        ({"_target_": has_a_default, "_factors_": "sd"}, 0.75),
        ({"_target_": has_a_default, "sd": 1}, 0.25),
        ({"_target_": needs_it, "sd": 2}, 0.5),
    ],
)
def test_it_is_passed_or_fixed(run, estimator, se):
    assert set(run(study_of(estimator)).fits(sd=3)["se"]) == {se}


def test_a_default_that_would_hide_it_is_refused(run):
    with pytest.raises(StudyError, match=r"_factors_: \[sd\]"):
        run(study_of(has_a_default))


def test_a_default_that_is_the_only_level_needs_no_remark(run):
    assert "_factors_" not in run(study_of(has_a_default, [1.0])).table()


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        ({"_target_": has_a_default, "_factors_": ["sdd"]}, r"factor in estimators\.z\._factors_"),
        ({"_target_": lambda sample: 0, "_factors_": ["sd"]}, "parameter in estimators"),
        ({"_target_": has_a_default, "_factors_": ["sd"], "sd": 2}, "also a factor"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(run, estimator, message):
    with pytest.raises(StudyError, match=message):
        run(study_of(estimator))
