"""The schemes on any numeric sample. Their effect on logistic samples is in test_models.py."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import simstudy
from simstudy import Fit, Sample, Study, StudyError, vectorised
from simstudy.contamination import gross_errors, leverage, missing, point_mass, transposition
from simstudy.core.streams import Streams
from simstudy.estimators import ml
from simstudy.models import linear, logistic, poisson

STREAMS = Streams("test", range(200))
CLEAN = linear.function(STREAMS, 100, (1.0, 2.0, -1.0))
GRID = np.arange(1.0, 11)


def nothing(sample):
    return Fit(extra={"one": 1})


def contaminated(scheme, **fields):
    study = Study(model=lambda rng: Sample(**fields), contamination=scheme, estimators=[nothing])
    return simstudy.replay(study, 0).sample


def test_gross_errors_shift_and_spread_just_the_chosen_responses():
    dirty = gross_errors.function(CLEAN, shift=50.0, scale=2.0, epsilon=0.1)
    change = dirty.y - CLEAN.y
    assert set((change != 0).sum(axis=1)) == {10}
    assert stats.kstest(change[change != 0], stats.norm(50, 2).cdf).pvalue > 1e-3
    assert_array_equal(dirty.x, CLEAN.x)


@pytest.mark.parametrize("by", ["count", "probability"])
@pytest.mark.parametrize("depends_on", [None, "x2", "y"])
def test_the_chance_of_being_missing(by, depends_on):
    rise = {"depends_on": depends_on, "strength": 1.5} if depends_on else {}
    dirty = missing.function(CLEAN, 0.3, by=by, **rise)
    gone = np.isnan(dirty.y)
    assert_array_equal(dirty.y[~gone], CLEAN.y[~gone])
    assert gone.mean() == pytest.approx(0.3, abs=0.01 if by == "probability" else 1e-12)
    variables = [stats.zscore(each, axis=1).ravel() for each in (CLEAN.x[:, 2], CLEAN.y)]
    fit = ml(np.column_stack(variables), gone.ravel())
    expected = [1.5 * (depends_on == "x2"), 1.5 * (depends_on == "y")]
    assert (np.abs(fit.estimate[1:] - expected) < 3.5 * fit.se[1:]).all()


def test_good_leverage_points_follow_the_model():
    dirty = leverage.function(CLEAN, 0.2, response="redraw")
    errors = [each.y - each.linear_predictor(each.truth) for each in (CLEAN, dirty)]
    assert set((dirty.x != CLEAN.x).any(axis=1).sum(axis=1)) == {20}
    assert_allclose(*errors, atol=1e-12)
    counts = poisson.function(STREAMS, 100, (1.0, 0.2), covariates="signs", overdispersion=0.5)
    moved = leverage.function(counts, 1.0, response="redraw")
    y, mean = moved.y[moved.x[:, 1] == 10], np.exp(3)
    assert (y.mean(), y.var()) == pytest.approx((mean, mean + 0.5 * mean**2), rel=0.08)


@pytest.mark.parametrize(
    ("fields", "responses"),
    [
        ({"y": GRID}, lambda s: s.y),
        ({"x": GRID}, lambda s: s.x),
        ({"y": list(range(1, 11)), "x": GRID}, lambda s: s.y),
        ({"y": pd.Series(GRID, index=GRID + 20)}, lambda s: s.y.loc[GRID + 20]),
        ({"y": GRID, "x": pd.DataFrame({"a": GRID})}, lambda s: s.y + 0 * s.x["a"]),
        ({"y": pd.DataFrame({"y": GRID, "arm": "a"})}, lambda s: s.y.query("arm == 'a'")["y"]),
        ({"y": {"y": GRID, "other": "text"}}, lambda s: s.y["y"]),
        ({"y": (GRID[:4], GRID[4:])}, lambda s: np.r_[s.y[0].reshape(4), s.y[1]]),
        ({"y": np.column_stack([GRID, GRID])}, lambda s: s.y.mean(axis=1)),
    ],
)
def test_data_keep_their_form(fields, responses):
    sample = contaminated(gross_errors(shift=100, count=3), truth={"mean": 0.0}, **fields)
    assert sorted(np.asarray(responses(sample)) - GRID) == [0] * 7 + [100] * 3
    assert sample.truth == {"mean": 0.0}


def test_covariates_move_in_any_form_and_the_intercept_stays():
    scheme, names = leverage(count=10, size=-2), {"truth": {"slope": 1.0}}
    assert_array_equal(contaminated(scheme, y=GRID, x=GRID, **names).x, -2 * GRID)
    design = np.column_stack([np.ones(10), GRID])
    assert_array_equal(contaminated(scheme, y=GRID, x=design, **names).x, design * [1, -2])
    table = pd.DataFrame({"y": GRID, "dose": GRID, "arm": "a"})
    moved = contaminated(point_mass(k=7, response=-1, count=10), x=table, **names).x
    pd.testing.assert_frame_equal(moved, table.assign(y=-1.0, dose=7.0))


def test_missingness_can_depend_on_a_column_of_a_table():
    scheme = missing(count=3, depends_on="age", strength=1e3)
    sample = contaminated(scheme, y=GRID, x=pd.DataFrame({"sex": "f", "age": -GRID}))
    assert np.isnan(sample.y).tolist() == [True] * 3 + [False] * 7
    with pytest.raises(StudyError, match="Did you mean 'Age'"):
        contaminated(scheme, y=GRID, x=pd.DataFrame({"Age": GRID}))


def plain(rng):
    return Sample(y=GRID, truth=5.5)


@vectorised
def many(rng, count):
    return Sample(y=np.tile(GRID, (count, 1)), truth=5.5)


def ragged(rng):
    return Sample(y=np.r_[GRID, [5.5] * rng.integers(3)], truth=5.5)


@vectorised
def total(sample):
    return Fit((sample.y - 5.5).sum(axis=1))


@pytest.mark.parametrize("model", [plain, many, ragged])
def test_plain_vectorised_and_ragged_models_without_covariates(model, run):
    scheme = gross_errors(shift=1000, count=2)
    study = Study(model=model, contamination=scheme, estimators=[total, "mm"], reps=20)
    estimates = run(study).fits().groupby("estimator")["estimate"]
    assert_allclose(estimates.get_group("total"), 2000)
    assert (np.abs(estimates.get_group("mm") - 5.5) < 1.1).all()


@pytest.mark.parametrize("y", [0.5, None, pd.DataFrame({"a": GRID}), ["a", "b"]])
def test_data_without_numeric_responses_are_refused(y):
    with pytest.raises(StudyError, match="needs numeric responses"):
        contaminated(gross_errors(shift=1, count=1), y=y)


@pytest.mark.parametrize(
    ("model", "scheme", "words"),
    [
        (linear, transposition(count=1), "transposition replaces y by 1 - y, but"),
        (poisson, point_mass(count=1, k=3), "point_mass without a response"),
        (logistic, point_mass(count=1, k=3, response=5), "writes the response 5, but"),
        (logistic, gross_errors(count=1, shift=5), "gross_errors adds to a response, but"),
        (linear, point_mass(count=1), "contamination.k needs a value"),
    ],
)
def test_a_built_in_model_refuses_a_scheme_that_makes_no_sense(model, scheme, words, run):
    with pytest.raises(StudyError, match=words):
        run(Study(model=model(n=20, p=1), contamination=scheme, estimators=[nothing]))


def regression(rng, binary=False):
    x, y = np.column_stack([np.ones(20), rng.normal(size=20)]), rng.normal(size=20)
    return Sample(1.0 * (y > 0) if binary else y, x, truth=[0, 0])


@pytest.mark.parametrize(
    ("binary", "scheme", "words"),
    [
        (False, transposition(count=1), "transposition replaces y by 1 - y, but"),
        (False, point_mass(count=1, k=3), "point_mass without a response"),
        (False, leverage(count=1, response="redraw"), "leverage with response=redraw"),
        (True, gross_errors(count=1, shift=5), "gross_errors adds to a response, but"),
        (True, transposition(count=1), None),
        (False, point_mass(count=1, k=3, response=5), None),
        (False, leverage(count=1), None),
    ],
)
def test_for_a_users_model_it_is_refused_too(binary, scheme, words, run):
    model = {"_target_": regression, "binary": binary}
    study = Study(model=model, contamination=scheme, estimators=["ols", nothing], reps=20)
    if words:
        with pytest.raises(StudyError, match=words):
            run(study)
    else:
        assert run(study).summary["n_used"].max() == 20
