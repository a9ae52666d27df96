"""Least squares, Huber's and the MM-estimator, against R, statsmodels and what theory demands."""

from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import simstudy
from simstudy import contamination, models
from simstudy import estimators as est
from simstudy.core.streams import Streams
from simstudy.estimators.linear.elemental_fits import BLOCK, elemental, fit_block

FOLDER = Path(__file__).parents[2] / "reference" / "linear"
IN_R = pd.read_csv(FOLDER / "values.csv").groupby(["data", "formula", "method"])
# Each with the gap that R's own stopping rule leaves, in standard errors.
METHODS = {
    "ols": (est.ols, 1e-10),
    "huber": (est.huber, 1e-6),
    "huber_at_defaults": (est.huber, 1e-2),
    "mm": (est.mm, 1e-4),
    "mm_85": (partial(est.mm, c=3.443689), 1e-4),
    "poisson": (est.poisson_ml, 1e-7),
    "quasipoisson": (partial(est.poisson_ml, covariance="quasi"), 1e-7),
}
LINEAR = pytest.mark.parametrize("name", ["ols", "huber", "mm"])
ROBUST = pytest.mark.parametrize("name", ["huber", "mm"])


def read(name):
    return pd.read_csv(FOLDER / f"{name}.csv")


@pytest.fixture(scope="module")
def leverage():
    frame = read("leverage")
    return np.column_stack([np.ones(60), frame[["x1", "x2"]]]), frame["y"].to_numpy()


def draw(count, **settings):
    return models.linear.function(Streams("linear", range(count)), **settings)


@pytest.mark.parametrize(("data", "formula", "method"), list(IN_R.groups))
def test_against_r(data, formula, method):
    expected, (estimator, gap) = IN_R.get_group((data, formula, method)), METHODS[method]
    fit = estimator(formula, data=read(data))
    assert (np.abs(fit.estimate - expected["estimate"]) < gap * expected["se"]).all()
    assert_allclose(fit.se, expected["se"], rtol=gap)
    assert_allclose(fit.extra.get("scale", np.nan), expected["scale"].iloc[0], rtol=gap)


@pytest.mark.parametrize("covariance", ["classical", "hc0", "hc1", "hc2", "hc3"])
def test_ols_has_the_inference_of_statsmodels(covariance):
    frame = read("leverage")
    fit = est.ols("y ~ x1 * x2", data=frame, covariance=covariance)
    kind = "nonrobust" if covariance == "classical" else covariance.upper()
    expected = smf.ols("y ~ x1 * x2", frame).fit(cov_type=kind, use_t=True)
    assert_allclose(fit.covariance, expected.cov_params(), rtol=1e-9)
    assert_allclose(fit.conf_int(0.1), expected.conf_int(0.1), rtol=1e-9)
    assert_allclose(fit.summary().table[["t", "p"]].T, [expected.tvalues, expected.pvalues], 1e-8)
    assert_allclose(fit.predict(frame[:5]), expected.predict(frame[:5]))


def test_a_row_of_leverage_one_leaves_no_hc3_errors(leverage):
    x, y = leverage
    with pytest.warns(UserWarning, match="leverage 1"):
        fit = est.ols(np.column_stack([x, np.arange(60) == 7]), y, covariance="hc3")
    assert np.isfinite(fit.estimate).all() and np.isnan(fit.se).all()


@LINEAR
@pytest.mark.parametrize("unit", [-3.0, 1e-9, 1e9])
def test_equivariance_in_the_response(name, unit, leverage):
    (x, y), shift = leverage, np.array([1e5, -40.0, 7.0])
    plain, changed = (getattr(est, name)(x, each) for each in (y, unit * (y + x @ shift)))
    assert_allclose(changed.estimate / unit - shift, plain.estimate, atol=1e-6)
    assert_allclose(changed.se / abs(unit), plain.se, rtol=1e-5)


@LINEAR
def test_the_response_alone_is_a_location(name, leverage):
    y, fit = leverage[1], getattr(est, name)
    expected = fit("y ~ 1", data={"y": y}).estimate
    assert_array_equal(fit(y=y).estimate, expected)
    assert_array_equal(fit(simstudy.Sample(y=y)).estimate, expected)
    assert_allclose(fit(simstudy.Sample(y=np.array([y, y + 1]))).estimate, [expected, expected + 1])


@pytest.mark.parametrize(("name", "wrong"), [("huber", 0), ("huber", 3), ("mm", 0), ("mm", 27)])
@pytest.mark.parametrize("beta", [(0.3, -1.7, 1e3), (0.0, 0.0, 0.0)])
def test_an_exact_fit_is_found_and_said_to_be_one(name, wrong, beta):
    x = draw(1, n=60, p=2).x[0].T
    y = x @ beta
    y[:wrong] += 5 + np.arange(wrong)
    with pytest.warns(UserWarning, match="lie exactly on a fit"):
        fit = getattr(est, name)(x, y)
    assert_allclose(fit.estimate, beta, atol=1e-8)
    assert fit.extra["scale"] == 0 and not fit.se.any()
    assert_array_equal(fit.weights, np.arange(60) >= wrong)


@LINEAR
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_as_many_rows_as_coefficients_give_no_errors(name):
    fit = getattr(est, name)([1, 2], [3, 7])
    assert_allclose(fit.estimate, [-1, 4])
    assert np.isnan(fit.se).all()


def test_mm_fits_levels_so_rare_that_random_subsets_are_singular():
    """Of subsets of 10 rows in 100, about one in 400,000 has all the 8 levels of 3 rows."""
    rng = np.random.default_rng(0)
    level = np.r_[np.repeat(np.arange(1, 9), 3), np.zeros(76, int)]
    frame = pd.DataFrame({"level": level, "x": rng.normal(size=100)})
    frame["y"] = level + 2 * frame["x"] + 0.1 * rng.normal(size=100)
    frame.loc[[0, *range(85, 100)], "y"] += 50
    fit = est.mm("y ~ C(level) + x", data=frame)
    assert_allclose(fit.estimate, [*range(9), 2], atol=0.3)


@pytest.mark.parametrize("size", [1e2, 1e6, 1e12])
@pytest.mark.parametrize("far_covariates", [False, True])
def test_mm_does_not_break_down_at_40_percent(size, far_covariates):
    clean = draw(30, n=60, beta=(1.0, 2.0, -1.0))
    point = {"k": (size, size / 2)} if far_covariates else {}
    dirty = contamination.point_mass.function(clean, epsilon=0.4, response=-(size**2), **point)
    fits = est.mm.function(dirty)
    assert not fits.status.any()
    assert np.abs(fits.estimate - clean.truth).max() < 1


def test_mm_ignores_40_percent_of_bad_leverage_points_and_huber_does_not():
    clean = draw(30, n=100, beta=(1.0, 2.0, -1.0), sigma=0.1)
    dirty = contamination.leverage.function(clean, epsilon=0.4)
    assert np.abs(est.mm.function(dirty).estimate - clean.truth).max() < 0.15
    assert np.abs(est.huber.function(dirty).estimate - clean.truth)[:, 1].min() > 1.5


def test_the_scale_is_the_least_that_any_coefficients_give():
    """Against a general minimiser, started from the line through every pair of rows."""
    samples = contamination.leverage.function(draw(1, n=9, beta=(0.0, 1.0)), count=2)

    def scale(beta, x, y):
        def excess(s):
            return (1 - np.maximum(1 - ((y - beta @ x) / (1.54764 * s)) ** 2, 0) ** 3).sum() - 3.5

        return optimize.brentq(excess, 1e-6, 1e4)

    for x, y, found in zip(
        samples.x, samples.y, est.mm.function(samples).extra["scale"], strict=True
    ):
        lines = (np.linalg.solve(x.T[[*pair]], y[[*pair]]) for pair in combinations(range(9), 2))
        least = min(optimize.minimize(scale, line, (x, y)).fun for line in lines)
        assert found == pytest.approx(least, rel=1e-6)


@ROBUST
def test_efficiency_and_coverage_under_normal_errors(name):
    samples = draw(1000, n=200, beta=(1.0, 2.0))
    options = {"starts": 20} if name == "mm" else {}
    fits, best = getattr(est, name).function(samples, **options), est.ols.function(samples)
    errors = fits.estimate - samples.truth
    efficiency = ((best.estimate - samples.truth) ** 2).mean() / (errors**2).mean()
    assert efficiency == pytest.approx(0.95, abs=0.03)  # three Monte Carlo errors, as is the next
    assert (np.abs(errors) < 1.972 * fits.se).mean() == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize("name", ["ols", "huber", "mm", "poisson_ml"])
def test_a_fit_does_not_depend_on_its_batch(name):
    def fits(replications):
        samples = models.poisson.function(Streams("batch", replications), 37, (2.0, 0.5, -0.5))
        return getattr(est, name).function(samples)

    whole, part = fits(range(12)), fits([11, 3])
    assert_array_equal(part.estimate, whole.estimate[[11, 3]])
    assert_array_equal(part.se, whole.se[[11, 3]])


@LINEAR
def test_two_responses_are_refused(name):
    with pytest.raises(simstudy.StudyError, match=r"I\(a \+ b\)"):
        getattr(est, name)("a + b ~ 1", data={"a": [1, 2, 3], "b": [2, 0, 1]})


def test_the_shipped_experiment_shows_the_classic_result(run):
    summary = run(replace(simstudy.experiment("robust_regression"), reps=40)).summary
    distance = summary.query("measure == 'distance'").pivot_table("value", "estimator", "outliers")
    broken = distance.div(distance["clean"], axis=0) > 5
    assert broken.loc[["ols", "huber", "mm"], ["vertical", "leverage"]].to_numpy().tolist() == [
        [True, True],
        [False, True],
        [False, False],
    ]


@pytest.mark.parametrize(("p", "rare"), [(1, 0), (2, 0), (6, 0), (6, 3)])
def test_each_start_passes_through_as_many_rows_as_it_has_coefficients(p, rare):
    rng, n = np.random.default_rng(0), 30
    x = np.vstack([np.ones(n), rng.normal(size=(p - 1 - rare, n)), np.eye(n)[:rare]])
    y, own = rng.normal(size=n), elemental(p, n)
    fit_block(x, y, rng.uniform(0.5, 2, p), rng.random(BLOCK * p), 0, own)
    on_fit = abs(y - own.beta.T @ x) < 1e-9
    assert all(np.linalg.matrix_rank(x[:, rows]) == rows.sum() == p for rows in on_fit)
    assert on_fit.any(axis=0).sum() > 20
