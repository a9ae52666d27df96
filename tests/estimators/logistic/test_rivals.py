"""Firth's, Cantoni and Ronchetti's and the other rivals, against R or their definitions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from scipy.special import expit, log_expit

from simstudy import estimators as est
from simstudy import models
from simstudy.core.fit import NO_CONVERGENCE, OK
from simstudy.core.streams import Streams

REFERENCE = Path(__file__).parents[2] / "reference"
R = {
    name: rows["value"].to_numpy()
    for name, rows in pd.read_csv(REFERENCE / "rivals.csv").groupby("name")
}
ENDOMETRIAL = pd.read_csv(REFERENCE / "endometrial.csv")


def assert_matches_r(fit, name, rtol=1e-6):
    assert_allclose(fit.estimate, R[name], rtol=rtol)
    covariance = R[f"{name}_covariance"].reshape(4, 4)
    assert_allclose(fit.se**2, np.diag(covariance), rtol=rtol)


def test_firth_matches_brglm2(data):
    assert_matches_r(est.firth(*data), "firth")
    assert est.ml("HG ~ NV + PI + EH", ENDOMETRIAL).status == "separation"
    assert_matches_r(est.firth("HG ~ NV + PI + EH", ENDOMETRIAL), "firth_endometrial")


@pytest.mark.parametrize("cells", [(3, 4, 5, 1), (0, 22, 7, 356), (0, 5, 5, 0), (0, 1, 0, 300)])
def test_firth_adds_a_half_to_each_cell_of_a_table(cells):
    a, b, c, d = np.add(cells, 0.5)
    fit = est.firth(np.repeat([1, 1, 0, 0], cells), np.repeat([1, 0, 1, 0], cells))
    assert_allclose(fit.estimate, np.log([c / d, a * d / (b * c)]), atol=1e-7)


def penalised_ratio(x, y, estimate, j, value):
    """Twice the fall in the penalised log-likelihood when coefficient j is held at `value`."""

    def loss(beta):
        eta = x @ beta
        information = (x.T * expit(eta) * expit(-eta)) @ x
        return -log_expit((2 * y - 1) * eta).sum() - np.linalg.slogdet(information)[1] / 2

    held = optimize.minimize(lambda rest: loss(np.insert(rest, j, value)), np.delete(estimate, j))
    return 2 * (held.fun - loss(estimate))


@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.parametrize("separation", ["quasi", "complete"])
def test_profile_limits_and_tests_follow_the_definition(separation, level):
    if separation == "quasi":
        z, y = ENDOMETRIAL[["NV", "PI", "EH"]].to_numpy(), ENDOMETRIAL["HG"].to_numpy()
    else:
        z, y = np.linspace(-1, 2, 16), np.repeat([0, 1], 8)
    x = np.column_stack([np.ones(len(y)), z])
    fit = est.firth(x, y, intervals="profile", level=level)
    assert (fit.lower < fit.estimate).all() and (fit.estimate < fit.upper).all()
    for j in range(x.shape[1]):
        for limit in fit.lower[j], fit.upper[j]:
            ratio = penalised_ratio(x, y, fit.estimate, j, limit)
            assert ratio == pytest.approx(stats.chi2.ppf(level, 1), abs=1e-5)
        ratio = penalised_ratio(x, y, fit.estimate, j, 0)
        assert fit.p_value[j] == pytest.approx(stats.chi2.sf(ratio, 1), rel=1e-4)


def test_firth_and_its_limits_exist_in_tiny_samples():
    samples = models.logistic.function(Streams("tiny", range(200)), 12, (-1.0, 2.0, 2.0))
    assert (est.ml.function(samples).status != 0).mean() > 0.3
    assert not est.firth.function(samples, intervals="profile").status.any()


@pytest.mark.parametrize(("name", "options"), [("mqle", {}), ("mqle_tight", {"c": 0.8})])
def test_mqle_matches_glmrob(data, name, options):
    fit = est.mqle(*data, **options)
    assert_matches_r(fit, name)
    assert_allclose(fit.weights, R[f"{name}_weights"], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("carrots", "cbind(success, total - success) ~ logdose + block"),
        ("snails", "cbind(Deaths, N - Deaths) ~ Exposure + Rel.Hum + Temp"),
        ("menarche", "cbind(Menarche, Total - Menarche) ~ poly(Age, 3)"),
    ],
)
def test_mqle_matches_glmrob_on_grouped_counts(name, formula):
    fit = est.mqle(formula, REFERENCE / "public" / f"{name}.csv")
    assert_matches_r(fit, f"mqle_{name}")
    group = fit.rows.sample.extra["row"] - 1
    assert_allclose(fit.weights, R[f"mqle_{name}_weights"][group], rtol=1e-6)


def test_groups_of_one_trial_are_binary_responses(data):
    x, y = data[0] + [0, 1e6, 0, 0], data[1]
    grouped, single = est.mqle(x, np.c_[y, 1 - y]), est.mqle(x, y)
    assert_allclose(grouped.estimate, single.estimate, rtol=1e-6, equal_nan=False)
    assert_allclose(grouped.covariance, single.covariance, rtol=1e-6)


@pytest.mark.parametrize("name", ["mqle", "density_power", "least_squares", "bianco_yohai"])
def test_a_descent_to_infinity_is_no_estimate(name):
    """Small samples that a line separates but for a row or two, which a bounded loss gives up."""
    samples = models.logistic.function(Streams("runaway", range(1000)), 30, (0.0, 3.0, 3.0))
    fits = getattr(est, name).function(samples)
    assert (fits.status == NO_CONVERGENCE).mean() > 0.05
    nearest_to_boundary = np.abs(samples.linear_predictor(fits.estimate)).min(axis=1)
    assert nearest_to_boundary[fits.status == OK].max() < 30


def test_weighted_bianco_yohai_matches_robustbase_on_the_kept_rows(data):
    x, y = data
    fit = est.weighted_bianco_yohai(x, y)
    assert_array_equal(fit.weights, R["wby_kept"])
    assert_allclose(fit.estimate, R["wby"], atol=2e-4)
    kept = fit.weights == 1
    assert_allclose(fit.se, est.croux_haesbroeck(x[kept], y[kept]).se, rtol=1e-6)


@pytest.mark.parametrize("alpha", [0.1, 0.5, 1.5])
def test_density_power_minimises_the_divergence(data, alpha):
    x, y = data

    def divergence(beta):
        observed, other = expit((2 * y - 1) * (x @ beta)), expit((1 - 2 * y) * (x @ beta))
        whole = observed ** (1 + alpha) + other ** (1 + alpha)
        return (whole - (1 + 1 / alpha) * observed**alpha).sum()

    fit = est.density_power(x, y, alpha=alpha)
    best = optimize.minimize(divergence, est.ml(x, y).estimate, jac="3-point", tol=1e-8)
    assert_allclose(fit.estimate, best.x, atol=1e-5)
    # J and K as sums over both responses, for the general model of Ghosh and Basu.
    pi = expit(x @ fit.estimate)
    f, u = np.array([1 - pi, pi]), np.array([-pi, 1 - pi])
    j = (u**2 * f ** (1 + alpha)).sum(axis=0)
    k = (u**2 * f ** (1 + 2 * alpha)).sum(axis=0) - (u * f ** (1 + alpha)).sum(axis=0) ** 2
    bread = np.linalg.inv((x.T * j) @ x)
    assert_allclose(fit.se**2, np.diag(bread @ (x.T * k) @ x @ bread), rtol=1e-5)


def test_density_power_is_ml_at_zero(data, r):
    fit = est.density_power(*data, alpha=0)
    assert_allclose([fit.estimate, fit.se], [r["logit"], r["logit_se"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("firth", {}),
        ("mqle", {}),
        ("density_power", {}),
        ("weighted_bianco_yohai", {"starts": 10}),
        ("bounded_deviance", {"rho_prime": lambda t: 1 / (1 + t) ** 2}),
    ],
)
def test_wald_intervals_cover(name, options):
    count = 1000
    samples = models.logistic.function(Streams("coverage", range(count)), 400, (0.5, 1.0, -1.0))
    fits = getattr(est, name).function(samples, **options)
    covered = np.abs(fits.estimate - samples.truth) < 1.96 * fits.se
    assert_allclose(covered.mean(axis=0), 0.95, atol=3 * np.sqrt(0.95 * 0.05 / count))
