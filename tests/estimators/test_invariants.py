"""What every regression estimator must satisfy."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from simstudy import estimators as est
from simstudy.core.fit import STATUS_NAMES

FAMILIES = {
    "linear": lambda rng, predictor: rng.normal(predictor),
    "poisson": lambda rng, predictor: rng.poisson(np.exp(predictor)),
}
NOT_REGRESSION = {"mcd", "overlaps", "proportion", "median_proportion"}
WITH_ERROR = {"clark", "corrected_naive", "functional", "corrected_functional", "sufficiency"}
OPTIONS = {name: {"error_covariance": 0.02} for name in WITH_ERROR}
WITH_DISTANCES = {"weighted_ml", "wemel", "weighted_bianco_yohai"}
OPTIONS |= {name: {"starts": 3000} for name in WITH_DISTANCES}
OPTIONS |= {"median": {"k": 20}, "bounded_deviance": {"rho_prime": lambda t: 1 / (1 + t) ** 2}}
ALL = {
    name: partial(getattr(est, name), **OPTIONS.get(name, {}))
    for name in est.__all__
    if name not in NOT_REGRESSION
}
ALL["probit"] = partial(est.ml, link="probit")
# The median's noise belongs to row positions, and its search depends on the coordinates.
RANDOM = {"median"}
NOT_EQUIVARIANT = WITH_ERROR | {"krasker"}
NOT_BINARY = {name for name in est.__all__ if getattr(getattr(est, name), "family", "") in FAMILIES}


def responses(name, x, y):
    """The 0/1 responses, or others made from them that suit the estimator."""
    if name not in NOT_BINARY:
        return y
    return FAMILIES[getattr(est, name).family](np.random.default_rng(0), y + 0.3 * x[:, 1])


def every(*without):
    return pytest.mark.parametrize("name", sorted(ALL.keys() - set().union(*without)))


@pytest.fixture
def clean(data, name):
    return data[0][6:, :3].copy(), responses(name, *data)[6:].copy()


def estimate(name, x, y):
    fit = ALL[name](x, y)
    assert fit.status == "ok"
    return fit.estimate


@every(RANDOM)
def test_row_order_does_not_matter(name, clean):
    x, y = clean
    order = np.random.default_rng(0).permutation(len(y))
    assert_allclose(estimate(name, x[order], y[order]), estimate(name, x, y), atol=1e-6)


@every(RANDOM, NOT_EQUIVARIANT)
def test_affine_equivariance(name, clean):
    x, y = clean
    change = np.array([[1, 5, -2], [0, 2, 1], [0, -1, 3]])
    assert_allclose(change @ estimate(name, x @ change, y), estimate(name, x, y), atol=1e-5)


@every(NOT_EQUIVARIANT)
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_do_not_matter(name, unit, clean):
    x, y = clean
    units = np.array([1, unit, 1 / unit])
    assert_allclose(units * estimate(name, x * units, y), estimate(name, x, y), atol=1e-4)


@every({"krasker"})
@pytest.mark.parametrize("shift", [1e3, 1e6, -1e9])
def test_shifts_do_not_matter(name, shift, clean):
    x, y = clean
    change = np.array([[1, shift, -shift], [0, 1, 0], [0, 0, 1]])
    plain, shifted = ALL[name](x, y), ALL[name](x @ change, y)
    assert_allclose(change @ shifted.estimate, plain.estimate, atol=1e-4, equal_nan=False)
    if plain.se is not None:
        assert_allclose(shifted.se[1:], plain.se[1:], rtol=1e-4)


@pytest.mark.parametrize("name", ["krasker"])
def test_kraskers_norm_settles_as_a_shift_grows(clean):
    """Its norm is that of the given coefficients, in which the intercept comes to dominate."""
    x, y = clean
    near, far = (est.krasker(x + np.array([0, s, 0]), y, bound_factor=3) for s in (1e5, 1e7))
    assert_allclose(far.estimate[1:], near.estimate[1:], atol=1e-4, equal_nan=False)
    assert np.abs(far.estimate - est.krasker(x, y, bound_factor=3).estimate)[1:].max() > 1e-3


@every({"krasker"})
@pytest.mark.parametrize("degree", [2, 3])
def test_powers_of_the_year_are_powers_of_the_centred_year(name, degree, clean):
    x, y = clean
    options = {"error_covariance": np.diag([0.02] + [0] * degree).tolist()}
    fit = partial(ALL[name], **options if name in WITH_ERROR else {})
    year = 2015.0 + np.arange(len(y)) % (3 * degree)
    designs = [
        np.column_stack([x[:, :2], (year[:, None] - origin) ** np.arange(1, degree + 1)])
        for origin in (0, 2017)
    ]
    raw, centred = (design @ fit(design, y).estimate for design in designs)
    assert_allclose(raw, centred, atol=1e-4, equal_nan=False)


@every(NOT_EQUIVARIANT, RANDOM)
@pytest.mark.parametrize("levels", [2, 3])
def test_the_coding_of_a_rare_level_does_not_matter(name, levels, data):
    """Level 0 holds 5% of the rows. It has a dummy, and after the change is the reference."""
    x, y = data[0][:, :2], data[1]
    level = 1 + np.arange(len(y)) % 2
    level[np.r_[np.flatnonzero(y == 0)[-3:], np.flatnonzero(y == 1)[-3:]]] = 0
    if levels == 2:
        design, change = np.column_stack([x, level == 0]), np.diag([1.0, 1, -1])
        change[0, 2] = 1
    else:
        design, change = np.column_stack([x, level == 1, level == 0]), np.diag([1.0, 1, 1, -1])
        change[[0, 2], 3] = 1, -1
    y = responses(name, x, y)
    plain, recoded = estimate(name, design, y), estimate(name, design @ change, y)
    assert_allclose(change @ recoded, plain, atol=1e-4)


@every(RANDOM, NOT_BINARY)
def test_swapping_the_responses_changes_the_sign(name, clean):
    x, y = clean
    assert_allclose(-estimate(name, x, 1 - y), estimate(name, x, y), atol=1e-6)


@every()
def test_input_is_left_unchanged_and_refits_are_identical(name, clean):
    x, y = clean[0].copy(), clean[1].copy()
    assert_array_equal(estimate(name, x, y), estimate(name, np.asfortranarray(x), y))
    assert_array_equal(x, clean[0])
    assert_array_equal(y, clean[1])


@every(NOT_BINARY)
def test_quasi_separation(name):
    fit = ALL[name]([0, 0, 0, 0, 1, 1, 1, 1], [0, 1, 0, 1, 1, 1, 1, 1])
    exists = name in ("firth", "mel", "wemel", "smoothing", "resistant_smoothing")
    assert fit.status == ("ok" if exists else "separation")
    assert np.isfinite(fit.estimate).all() == exists


@every(NOT_BINARY)
@pytest.mark.parametrize("response", [0, 1])
def test_equal_responses(name, response, clean):
    exists = name in ("firth", "mel", "wemel", "resistant_smoothing")
    assert ALL[name](clean[0], np.full(114, response)).status == ("ok" if exists else "separation")


@every()
def test_collinear_columns_and_too_few_rows_are_singular(name, clean):
    x, y = clean
    assert ALL[name](np.column_stack([x, x[:, 1] - 2 * x[:, 2]]), y).status == "singular"
    ends = x[:, 1:] + 1e4
    assert ALL[name](np.column_stack([ends, x[:, 1] - x[:, 2]]), y).status == "singular"
    assert ALL[name](x[:2], [0, 1]).status == "singular"
    assert ALL[name](x[:1], [1]).status == "singular"


@every()
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_ties_do_not_make_a_fit_singular(name):
    fit = ALL[name]([2] * 7 + [3, 5, 9], [0, 1, 0, 1, 0, 1, 0, 1, 0, 1])
    assert fit.status in STATUS_NAMES[:3]
    assert ("share one value: x1" in fit.message) == (name in WITH_DISTANCES)
