"""A nested `_target_` gives an object."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hydra.utils import instantiate
from scipy import stats

import simstudy
from simstudy import Fit, Sample, Study, StudyError
from simstudy.study.plan import make_plan

MODULE = """
import simstudy

def model(rng, errors):
    x = rng.normal(size=(20, 1))
    return simstudy.Sample(x=x, y=2 * x[:, 0] + errors.rvs(20, random_state=rng), truth=2)

def fit(sample, learner, finish):
    return simstudy.Fit(finish(learner.fit(sample.x, sample.y)[-1].coef_[0]))

def times(value, by):
    return value * by
"""
CONFIG = """
model: learning.model
design: {errors: [heavy]}
levels: {errors: {heavy: {_target_: scipy.stats.t, _args_: [3]}}}
estimators:
  ridge:
    _target_: learning.fit
    _partial_: true
    learner:
      _target_: sklearn.pipeline.make_pipeline
      _args_: [{_target_: sklearn.linear_model.Ridge, alpha: 5, fit_intercept: false}]
    finish: {_target_: learning.times, _partial_: true, by: 10}
reps: 6
"""


def test_objects_reach_workers_print_legibly_and_are_stored(run, capsys):
    Path("learning.py").write_text(MODULE)
    Path("learn.yaml").write_text(CONFIG)
    study = simstudy.experiment("learn")
    results = run(study, jobs=2)
    sample = simstudy.replay(study, 4).sample
    ridge = sample.x[:, 0] @ sample.y / ((sample.x**2).sum() + 5)
    assert results.fits()["estimate"][4] == pytest.approx(10 * ridge)
    assert results.record.descriptions.estimators[0].settings == (
        "learner = make_pipeline(Ridge(alpha=5, fit_intercept=False)); finish = times(by=10)"
    )
    addresses = results.record.cells[0].addresses
    assert make_plan(study).cells[0].addresses == addresses
    study.estimators["ridge"]["learner"]["_args_"][0]["alpha"] = 6
    assert make_plan(study).cells[0].addresses != addresses


def takes_object(rng, errors):
    return Sample(y=errors.rvs(3, random_state=rng), truth=0)


def instantiates(rng, errors):
    return takes_object(rng, instantiate(errors))


def reads_target(rng, errors):
    return takes_object(rng, getattr(stats, errors["_target_"].split(".")[-1])(errors["df"]))


def annotated(rng, errors: dict):
    return takes_object(rng, stats.t(errors["df"]))


def unannotated(rng, errors):
    return takes_object(rng, stats.t(errors["df"]))


def first_sample(model, target="scipy.stats.t", **more):
    spec = {"_target_": model, "errors": {"_target_": target, "df": 3}, **more}
    study = Study(model=spec, estimators={"mean": lambda sample: Fit(sample.y.mean())})
    return simstudy.replay(study, 0).sample.y


@pytest.mark.parametrize(
    ("model", "target", "expected"),
    [
        (takes_object, "scipy.stats.t", 0.640444133),
        (instantiates, "scipy.stats.t", -0.092782819),
        (reads_target, "scipy.stats.t", -0.652581539),
        (annotated, "scipy.stats.t", -1.679042389),
        (unannotated, "outcome", -0.644394454),
    ],
)
def test_a_function_that_took_the_mapping_keeps_its_samples(model, target, expected):
    """The values are release 0.1.0's, where `takes_object` had to instantiate for itself."""
    assert first_sample(model, target)[0] == pytest.approx(expected)


def test_building_can_be_turned_off():
    assert np.isfinite(first_sample(unannotated, _recursive_=False)).all()


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"_target_": "scipy.stats.tee"}, "model.errors: cannot build scipy.stats.tee"),
        ({"_target_": "scipy.stats.t", "fd": 3}, "unexpected keyword argument 'fd'"),
        ({"_target_": "scipy.stats.iqr", "_partial_": True, "fd": 3}, "'fd'"),
    ],
)
def test_an_object_that_cannot_be_built_is_refused(spec, message):
    with pytest.raises(StudyError, match=message):
        make_plan(Study(model=partial(takes_object, errors=spec), estimators="ml"))


class Scaled:
    def __init__(self, by):
        self.by = float(by)

    def __call__(self, sample):
        return self.by * sample.y.mean()


def test_a_class_is_built_from_its_settings_and_then_called(run):
    model = {"_target_": takes_object, "errors": {"_target_": "scipy.stats.t", "df": 3}}
    study = Study(model=model, estimators=Scaled, design={"by": [1, 3]}, reps=4)
    once, thrice = run(study).fits()["estimate"].to_numpy().reshape(2, 4)
    assert thrice == pytest.approx(3 * once)
    study.design = {"by": "much"}
    with pytest.raises(StudyError, match="cannot build Scaled"):
        make_plan(study)
    study.estimators = "sklearn.linear_model.Ridge"
    with pytest.raises(StudyError, match="Ridge knows nothing of samples"):
        make_plan(study)


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are evaluated at once")
def test_an_annotation_may_name_what_is_never_imported():
    def model(rng, errors: NeverImported):  # noqa: F821
        return takes_object(rng, errors)

    assert first_sample(model).shape == (3,)
