import sys

import brute_force
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from simstudy.estimators import mcd, ml, overlaps
from simstudy.estimators.logistic.bounded_influence import _attenuate, _rule
from simstudy.estimators.logistic.median_loss import (
    blank_loss,
    draw_bits,
    exact_value,
    rough_value,
    set_sample,
)
from simstudy.estimators.scatter.robust_pca import _qn_scale, pca_distances
from simstudy.numerics.chisquare import chi2_cdf, chi2_quantile
from simstudy.numerics.elementary import exp_negative, log_positive
from simstudy.numerics.linalg import gram, solve
from simstudy.numerics.normal_equations import newton_step, sandwich, standardised_lengths
from simstudy.numerics.sorting import shell_sort
from simstudy.numerics.workspace import workspace


def test_inline_exp_and_log_are_as_accurate_as_numpy():
    both = numba.njit(lambda t: (exp_negative(t), log_positive(t)))
    points = np.concatenate([np.geomspace(1e-300, 700, 3000), np.linspace(0.5, 2, 3000)])
    exps, logs = np.array([both(t) for t in points]).T
    assert_allclose(exps, np.exp(-points), rtol=1e-15)
    assert_allclose(logs, np.log(points), rtol=1e-15)
    assert np.isnan(both(np.nan)[0])


def test_a_kernel_that_is_linked_into_another_still_serves_plain_numba_code():
    """The linked copy takes fewer arguments, so calling it by mistake reads wild addresses."""
    x, weight, out = np.eye(3) + 1, np.ones(3), np.zeros((3, 3))
    sandwich(x, x, workspace(3, 3)._replace(curvature=weight), out)  # which calls gram twice
    numba.njit(lambda x, weight, out: gram(x, weight, out))(x, weight, out)
    assert_allclose(out, x @ x.T)


@pytest.mark.parametrize("p", [1, 2, 3])
def test_the_normal_equations_match_numpy_and_notice_a_collinear_column(p):
    rng, work = np.random.default_rng(p), workspace(p, 37)
    x, work.curvature[:], work.residual[:] = rng.normal(1, 2, (p, 37)), *rng.random((2, 37))
    inverse = np.linalg.inv(x * work.curvature @ x.T)
    step = inverse @ x @ work.residual
    assert newton_step(x, work) == pytest.approx(np.abs(step @ x).max(), rel=1e-12)
    assert_allclose(work.step, step, rtol=1e-12)
    assert standardised_lengths(x, work.curvature, work, work.change)
    assert_allclose(work.change, (inverse @ x * x).sum(axis=0), rtol=1e-12)
    z, work.variance[:], covariance = rng.normal(size=x.shape), rng.random(37), np.zeros((p, p))
    sandwich(x, z, work, covariance)
    assert_allclose(covariance, inverse @ (z * work.variance) @ z.T @ inverse, rtol=1e-11)
    solve(work.factor, along := x @ work.residual)
    assert_allclose(along, step, rtol=1e-12)
    x[-1] = 0.3 * x[:-1].sum(axis=0)
    assert newton_step(x, work) == -1
    assert not standardised_lengths(x, work.curvature, work, work.change)


@pytest.mark.parametrize(("n", "k"), [(7, 1), (50, 6), (333, 50)])
def test_both_values_of_the_median_loss_follow_its_definition(n, k):
    rng = np.random.default_rng(n)
    x, y = np.array([np.ones(n), rng.normal(size=n)]), rng.integers(2, size=n).astype(float)
    loss, bits = blank_loss(2, n, k), draw_bits([np.random.default_rng(0)], k, n)[0]
    uniforms = np.random.default_rng(0).random((k, n), np.float32).astype(float)
    set_sample(loss, x, y, bits)
    beta = np.array([-1.0, 2.0])
    for length in [1, 1e-4, 1e-3, 1e-2] * 5:  # within a patch, and beyond it
        beta += length * rng.normal(size=2)
        s = (2 * y - 1) * (beta @ x)
        g = np.sign(s) * -np.expm1(-np.abs(s)) / 2
        expected = (np.abs(uniforms - g) - uniforms).sum() / k
        assert exact_value(loss, beta) == pytest.approx(expected, abs=1e-10 * n)
        assert rough_value(loss, beta) == pytest.approx(expected, abs=1e-6 * n)


@pytest.mark.parametrize("df", [1, 2, 3, 4, 7, 30])
def test_chi_square_matches_scipy(df):
    for x in (0.01, 1.0, 7.5, 60.0):
        assert chi2_cdf(x, df) == pytest.approx(stats.chi2.cdf(x, df), abs=1e-14)
    assert chi2_quantile(0.975, df) == pytest.approx(stats.chi2.ppf(0.975, df), rel=1e-12)


@pytest.mark.parametrize("discrete", [False, True])
def test_overlap_and_ml_status_agree_with_a_linear_programme(discrete):
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(300):
        n, q = rng.integers(6, 25), rng.integers(1, 5)
        z = rng.integers(0, 3, (n, q)) if discrete else rng.standard_t(2, (n, q))
        x = np.column_stack([np.ones(n), z])
        y = (z[:, 0] - z[:, 0].mean() + 0.6 * rng.logistic(size=n) > 0).astype(float)
        if np.linalg.matrix_rank(x) == q + 1:
            verdicts.append(brute_force.overlap_by_linear_programme(x, y))
            assert overlaps(x, y) == verdicts[-1]
            assert ml(x, y).status == ("ok" if verdicts[-1] else "separation")
            assert ml(x, y, link="probit").status == ml(x, y).status
    assert 50 < sum(verdicts) < len(verdicts) - 50


@pytest.mark.parametrize("q", [1, 2, 3])
def test_mcd_reaches_the_lowest_determinant(q):
    rng = np.random.default_rng(q)
    for _ in range(5):
        z = rng.standard_t(3, (12, q))
        found = mcd(z, reweight=False, consistency="none")
        assert found.support.sum() == (12 + q + 1) // 2
        lowest = brute_force.lowest_determinant(z, found.support.sum())
        assert np.linalg.det(found.covariance) == pytest.approx(lowest)


def test_mcd_does_as_well_as_robustbase(data, r):
    z = data[0][:, 1:]
    raw = mcd(z, reweight=False, starts=5000)
    theirs = z[r["mcd_subset"].astype(int) - 1]
    assert raw.support.sum() == len(theirs)
    assert np.linalg.det(np.cov(z[raw.support].T)) <= np.linalg.det(np.cov(theirs.T))
    assert_allclose(raw.covariance, r["mcd_consistency"] * np.cov(z[raw.support].T, bias=True))
    assert_allclose(mcd(z[:, 0], reweight=False).location, r["mcd_one_column"])


def test_reweighted_mcd_is_consistent_at_the_normal_model():
    z = np.random.default_rng(0).normal(size=(20_000, 2))
    assert_allclose(mcd(z, starts=5).covariance, np.eye(2), atol=0.04)


def test_one_column_mcd_is_not_upset_by_huge_outliers():
    z = np.random.default_rng(0).normal(size=21)
    far, farther = np.append(z, [-1e3, 1e3]), np.append(z, [-1e15, 1e15])
    assert_allclose(mcd(far).location, mcd(farther).location)


@pytest.mark.parametrize("columns", [1, 2])
def test_mcd_reports_an_exact_fit_as_singular(columns):
    z = np.column_stack([[2] * 7 + [3, 5, 9], np.arange(10) ** 1.5])[:, :columns]
    assert mcd(z).status == "singular"


def test_robust_pca_uses_qn_and_is_rotation_invariant():
    z = np.random.default_rng(0).normal(size=(3, 31)) * [[1], [2], [4]]
    gaps = np.sort(np.abs(np.subtract.outer(z[0], z[0]))[np.triu_indices(31, 1)])
    assert _qn_scale(np.sort(z[0])) == pytest.approx(gaps[16 * 15 // 2 - 1])
    z[:, 0] = 30
    rotated = stats.ortho_group.rvs(3, random_state=1) @ z + 5
    distances = pca_distances(np.array([z, rotated]))
    assert_allclose(distances[0], distances[1], rtol=1e-6)
    assert distances[0, 0] > 20 * distances[0, 1:].max()


@pytest.mark.parametrize("n", [1, 2, 13, 500])
def test_shell_sort(n):
    values = np.random.default_rng(n).normal(size=n).round(1)
    expected = sorted(values)
    shell_sort(values)
    assert list(values) == expected


@pytest.mark.parametrize("n", [39, 40, 100])
def test_t_star_follows_its_rule_of_ranks(n):
    eta, t = np.random.default_rng(n).normal(1, 2, n), np.empty(n)
    _attenuate(eta, _rule(True, 1.5, "t_star", 1.0), t)
    rank = stats.rankdata(eta)
    central = (0.05 * n + 1 <= rank) & (rank <= n - 0.05 * n) & (np.abs(eta) <= 3.5)
    assert list(t) == list(np.where(central, 1, 0.5))


def test_no_kernel_uses_the_sorts_that_numba_confuses_in_its_cache():
    modules = [module for name, module in sys.modules.items() if name.startswith("simstudy.")]
    kernels = [f.py_func for m in modules for f in vars(m).values() if hasattr(f, "py_func")]
    risky = {"sort", "argsort", "sorted", "median", "partition", "unique"}
    assert len(kernels) > 50
    assert [f.__name__ for f in kernels if risky & set(f.__code__.co_names)] == []
