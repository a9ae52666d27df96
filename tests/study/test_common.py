"""Common random numbers: cells that differ only in the named factors share their streams."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import simstudy
from simstudy import Sample, Study, StudyError, vectorised


def plain(rng, effect, sd=1):
    return Sample(y=effect + sd * rng.normal(size=8), truth=effect)


@vectorised
def stacked(rng, count, effect, sd=1):
    return Sample(y=effect + sd * rng.normal(size=(count, 8)), truth=effect)


def mean(sample):
    return sample.y.mean()


def errors(results, **where):
    fits = results.fits(**where)
    return (fits["estimate"] - fits["truth"]).to_numpy()


def sample_at(study, **factors):
    return simstudy.replay(study, 3, **factors).sample


@pytest.mark.parametrize("model", [plain, stacked])
def test_only_the_named_factors_share_their_numbers(run, model):
    design = {"effect": [0, 2], "sd": [1, 3]}
    results = run(Study(model=model, design=design, estimators=[mean], common=["effect"], reps=40))
    assert_allclose(errors(results, effect=0, sd=1), errors(results, effect=2, sd=1), atol=1e-12)
    assert not np.allclose(3 * errors(results, effect=0, sd=1), errors(results, effect=0, sd=3))


def test_a_new_level_leaves_the_other_cells_as_they_were():
    def study(effects):
        return Study(model=plain, design={"effect": effects}, estimators=[mean], common="effect")

    assert_array_equal(sample_at(study([1]), effect=1).y, sample_at(study([0, 1]), effect=1).y)


def test_fits_with_and_without_it_are_never_mixed(run):
    parts = {"model": plain, "design": {"effect": [0, 2]}, "estimators": [mean]}
    apart = run(Study(**parts, reps=10))
    shared = run(Study(**parts, reps=20, common=["effect"]))
    fresh = run(Study(**parts, reps=20, common=["effect"]), runs="fresh")
    assert_array_equal(errors(shared), errors(fresh))
    assert not np.allclose(errors(apart, effect=0), errors(apart, effect=2))
    assert_array_equal(errors(run(Study(**parts, reps=10))), errors(apart))


def test_a_built_in_contamination_spoils_more_of_the_same_sample():
    study = Study(
        model={"_target_": "logistic", "n": 40, "beta": [0, 1]},
        contamination="transposition",
        design={"epsilon": [0, 0.1, 0.2]},
        estimators=[mean],
        common=["epsilon"],
    )
    clean, some, more = (sample_at(study, epsilon=e) for e in (0, 0.1, 0.2))
    assert_array_equal(clean.x, more.x)
    assert (clean.y != some.y).sum() == 4 and (clean.y != more.y).sum() == 8
    assert (more.y == some.y)[clean.y != some.y].all()


def test_named_levels_share_their_numbers_whatever_they_change():
    levels = {"null": {"model": {"beta": [0, 0]}}, "strong": {"model": {"beta": [0, 3]}}}
    parts = {
        "model": {"_target_": "logistic", "n": 20},
        "design": {"case": list(levels), "scale": [1, 2]},
        "levels": {"case": levels},
        "estimators": [mean],
    }
    by_case, by_scale = Study(**parts, common=["case"]), Study(**parts, common=["scale"])
    null, strong = (sample_at(by_case, case=case, scale=1) for case in levels)
    assert_array_equal(null.x, strong.x)
    null, strong = (sample_at(by_scale, case=case, scale=1) for case in levels)
    assert not np.allclose(null.x, strong.x)


def test_a_setup_and_an_estimator_share_their_numbers_too(run):
    def setup(rng, effect):
        return {"centre": effect + rng.normal()}

    def model(rng, centre, effect, sd):
        return Sample(y=np.array([centre]), truth=effect)

    def jittered(sample, effect):
        return sample.y[0] + sample.rng.normal()

    design = {"effect": [0, 2], "sd": [1, 3]}
    study = Study(setup=setup, model=model, design=design, estimators=[jittered], common=["effect"])
    study.reps = 5
    results = run(study)
    assert_allclose(errors(results, effect=0, sd=1), errors(results, effect=2, sd=1))
    assert sample_at(study, effect=0, sd=1).y == sample_at(study, effect=0, sd=3).y


def test_the_levels_of_an_estimators_option_still_share_their_samples():
    def shrunk(sample, by):
        return sample.y.mean() * by

    design = {"effect": [0, 2], "by": [0.5, 1]}
    study = Study(model=plain, design=design, estimators=[shrunk], common=["effect"])
    assert_array_equal(*(sample_at(study, effect=2, by=by).y for by in (0.5, 1)))


def test_a_misspelt_factor_is_refused(run):
    study = Study(model=plain, design={"effect": [0, 2]}, estimators=[mean], common=["efect"])
    with pytest.raises(StudyError, match=r"common.*effect"):
        run(study)
