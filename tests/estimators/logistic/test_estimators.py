"""Each estimator against R, statsmodels, or its definition written out plainly."""

import brute_force
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from scipy.special import expit

import simstudy
from simstudy import estimators as est
from simstudy.core.streams import Streams
from simstudy.datasets.loader import load_dataset
from simstudy.estimators.logistic.proportions import _median


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_ml_and_weighted_ml_match_r(data, r, link):
    fit = est.ml(*data, link=link)
    # R's Fisher scoring leaves the probit about 1e-8 short, so Newton's method is checked too.
    newton = (sm.Logit if link == "logit" else sm.Probit)(data[1], data[0]).fit(disp=0, tol=1e-12)
    assert_allclose(fit.estimate, newton.params, atol=1e-11)
    assert_allclose(fit.estimate, r[link], atol=1e-7)
    assert_allclose(fit.se, r[f"{link}_se"], rtol=1e-7)
    options = {"threshold": "fixed", "scatter": "median_mad", "columns": ["x1"], "link": link}
    huber = est.weighted_ml(*data, weight="huber", **options)
    assert_allclose(huber.estimate, r[f"{link}_huber"], atol=1e-7)


def test_glm_stopping_matches_r_on_separated_data(data, r):
    x = data[0]
    assert_allclose(est.ml(x, x[:, 2] > 0, stopping="glm").estimate, r["glm_iterate"], rtol=1e-6)


def test_hard_weights_are_ml_on_the_kept_rows(data):
    x, y = data
    fit = est.weighted_ml(x, y)
    kept = sm.Logit(y[fit.weights == 1], x[fit.weights == 1]).fit(disp=0)
    assert fit.weights[:6].sum() <= 1 and fit.weights[6:].mean() > 0.8
    assert_allclose([fit.estimate, fit.se], [kept.params, kept.bse], rtol=1e-7)


def test_adaptive_weights_and_sandwich_follow_the_definition(data):
    x, y = data
    z, n = x[:, 1:], len(y)
    squared = est.mcd(z, starts=5000).squared_distances
    ordered = np.sort(squared)
    excess = (stats.chi2.cdf(ordered, 3) - np.arange(n) / n)[ordered >= stats.chi2.ppf(0.75, 3)]
    threshold = ordered[n - int(n * excess.max()) - 1]
    inside = z[squared < threshold]
    centred = z - inside.mean(axis=0)
    u = (centred @ np.linalg.inv(np.cov(inside.T, bias=True)) * centred).sum(axis=1) / threshold
    fit = est.weighted_ml(x, y, weight="gauss", starts=5000)
    assert_allclose(fit.weights, np.exp(0.5 - 0.5 * u))
    pi, w = expit(x @ fit.estimate), fit.weights
    bread = np.linalg.inv((x.T * w * pi * (1 - pi)) @ x)
    assert_allclose(fit.se**2, np.diag(bread @ (x.T * w**2 * pi * (1 - pi)) @ x @ bread))


def clipped_residual(y, pi, clip):
    """Künsch, Stefanski and Carroll's psi(y - pi - c), with c found numerically."""

    def mean_at(c, p, a):
        return p * np.clip(1 - p - c, -a, a) + (1 - p) * np.clip(-p - c, -a, a)

    c = [optimize.brentq(mean_at, -1, 1, (p, a), xtol=1e-14) for p, a in zip(pi, clip, strict=True)]
    return np.clip(y - pi - c, -clip, clip)


def test_schweppe_solves_the_equation_that_r_solves(data, r):
    x, y = data
    in_r = clipped_residual(y, expit(x @ r["cubif"]), r["cubif_clip"])
    assert_allclose(x.T @ in_r, 0, atol=1e-3)
    fit = est.schweppe(x, y, bound=2.5)
    pi, b_matrix = expit(x @ fit.estimate), np.eye(4)
    for _ in range(60):
        clip = 2.5 * 2 / np.sqrt((x @ np.linalg.inv(b_matrix) * x).sum(axis=1))
        v = pi * clipped_residual(1, pi, clip) ** 2 + (1 - pi) * clipped_residual(0, pi, clip) ** 2
        b_matrix = (x.T * v) @ x / len(y)
    assert (fit.weights < 1).sum() > 5
    assert_allclose(x.T @ clipped_residual(y, pi, clip), 0, atol=1e-3)


def test_croux_haesbroeck_matches_robustbase(data, r):
    assert_allclose(est.croux_haesbroeck(*data).estimate, r["croux_haesbroeck"], atol=2e-4)


def bianco_yohai_loss(p, c=2.0):
    def compensator(upper):
        return integrate.quad(lambda t: 1 + np.log(t) / c, np.exp(-c), max(upper, np.exp(-c)))[0]

    t = np.minimum(-np.log(p), c)
    return t - t**2 / (2 * c) + [compensator(v) + compensator(1 - v) for v in p]


@pytest.mark.parametrize(
    ("estimator", "options", "loss"),
    [
        (est.morgenthaler, {}, lambda p: np.arccos(np.sqrt(p)) - np.sqrt(p * (1 - p))),
        (est.least_squares, {}, lambda p: (1 - p) ** 2),
        (est.jones, {"power": 0}, lambda p: -np.log(p)),
        (est.bianco_yohai, {"c": 2}, bianco_yohai_loss),
        (
            est.pregibon,
            {"gamma": 1},
            lambda p: np.where((d := -2 * np.log(p)) < 1, d, 2 * d**0.5 - 1),
        ),
    ],
)
def test_estimate_is_a_minimum_of_its_loss(data, estimator, options, loss):
    x, y = data
    beta = estimator(x, y, **options).estimate

    def total(b):
        return loss(expit((2 * y - 1) * (x @ b))).sum()

    assert all(
        total(beta + step) > total(beta) for step in 2e-3 * np.vstack([np.eye(4), -np.eye(4)])
    )


@pytest.mark.parametrize("k", [1, 7, 50])
def test_median_is_a_minimum_of_the_l1_loss(data, k):
    x, y = data[0][6:, :2], data[1][6:]
    v = Streams("0", [0]).generators("smoothing")[0].random((k, len(y)), np.float32).astype(float)
    z = y + np.where(y == 1, v, 1 - v)

    def total(beta):
        p = expit(x @ beta)
        return np.abs(z - 1 - (p - 0.5) / np.maximum(p, 1 - p)).sum() / k

    beta = est.median(x, y, k=k).estimate
    around = beta + 0.01 * np.random.default_rng(0).normal(size=(200, 2))
    assert total(beta) <= min(map(total, around)) + 1e-5


@pytest.mark.parametrize("size", [1, 2, 7, 10])
def test_a_guess_at_the_median_never_changes_it(size):
    rng = np.random.default_rng(size)
    for low, high in np.sort(rng.uniform(-0.2, 1.2, (100, 2))):
        values = rng.random(size)
        assert _median(values, low, high) == np.median(values)


def test_median_standard_error_is_that_of_the_papers_example():
    y = (np.arange(400) < 100).astype(float)
    fit = est.median(np.ones((400, 1)), y)
    assert fit.se[0] == pytest.approx((1 + np.exp(abs(fit.estimate[0]))) / 20)


def test_standard_errors_match_the_spread_of_the_estimates(run):
    estimators = {name: {} for name in ("mel", "schweppe", "mallows", "krasker_welsch")}
    estimators |= {name: {} for name in ("morgenthaler", "bianco_yohai", "croux_haesbroeck")}
    estimators |= {"median": {"k": 10}, "smoothing": {"strength": 0.05}}
    model = {"_target_": "logistic", "n": 3000, "beta": [0.3, 1]}
    study = simstudy.Study(
        model=model, estimators=estimators, measures=["model_se_error"], reps=300
    )
    summary = run(study).summary
    assert (summary["value"].abs() < 3.5 * summary["mcse"]).all()


@pytest.mark.parametrize("symmetric", [False, True])
def test_mel_is_a_fit_to_pseudo_responses(data, symmetric):
    x, y = data
    pseudo = np.where(y, 0.95, 0.05) if symmetric else (y + 0.05 * y.mean()) / 1.05
    expected = sm.GLM(pseudo, x, sm.families.Binomial()).fit(tol=1e-12).params
    assert_allclose(est.mel(x, y, delta=0.05, symmetric=symmetric).estimate, expected, rtol=1e-7)


@pytest.mark.parametrize("scheme", ["mean_preserving", "symmetric"])
def test_smoothing_chooses_as_plain_leave_one_out_does(data, scheme):
    grid, chosen = [0.05, 0.2, 0.4, 0.7, 1.0], set()
    for start in range(0, 100, 20):
        x, y = data[0][start : start + 20], data[1][start : start + 20]
        losses = [brute_force.held_out_losses(x, y, s, scheme == "symmetric") for s in grid]
        for loss in ("kl", "squared", "l1"):
            best = grid[np.argmin([own[loss] for own in losses])]
            fit = est.smoothing(x, y, strength=grid, loss=loss, scheme=scheme)
            target = y + best * ((0.5 if scheme == "symmetric" else y.mean()) - y)
            assert_allclose(fit.estimate, brute_force.logistic_fit(x, target), atol=1e-8)
            chosen.add(best)
    assert len(chosen) > 2


def test_smoothing_errors_in_closed_form_for_a_proportion():
    ones, y = np.ones((50, 1)), np.arange(50) < 25
    plain = est.ml(ones, y).se
    assert_allclose(est.smoothing(ones, y, strength=0.4).se, plain)  # the mean is preserved
    assert_allclose(est.smoothing(ones, y, strength=0.4, scheme="symmetric").se, 0.6 * plain)


def test_bias_correction_removes_the_first_order_shrinkage(data):
    options, ml = {"strength": 0.02, "scheme": "symmetric"}, est.ml(*data).estimate
    before = est.smoothing(*data, **options).estimate - ml
    after = est.smoothing(*data, **options, correct_bias=True).estimate - ml
    assert np.linalg.norm(after) < 0.02 * np.linalg.norm(before)


@pytest.mark.parametrize(
    ("estimator", "options", "expected", "efficiency"),
    [
        (est.krasker_welsch, {"steps": "iterated"}, [-5.393, 8.564, 7.641], 0.892),
        (est.mallows, {"invariant": False, "bound_factor": 2}, [-7.620, 11.942, 10.492], 0.853),
        (est.krasker, {}, [-7.592, 11.904, 10.456], 0.858),
        (est.krasker, {"steps": "iterated"}, [-2.922, 5.218, 4.629], 0.999),
        (est.mallows, {"bound_factor": 1.25}, [-6.874, 10.616, 9.355], None),
        (est.jones, {"power": 0.25}, [-3.713, 6.172, 5.486], None),
        (est.jones, {"power": 0.5}, [-21.278, 34.414, 27.722], None),
        (est.pregibon, {}, [-5.338, 8.596, 7.621], None),
    ],
)
def test_vaso_fits_match_a_separate_implementation(estimator, options, expected, efficiency):
    fit = estimator(load_dataset("vaso"), **options)
    assert_allclose(fit.estimate, expected, atol=1e-3)
    if efficiency:
        assert fit.extra["trace_efficiency"] == pytest.approx(efficiency, abs=1e-3)


def test_normalised_observed_influence_is_as_stefanski_describes():
    vaso = load_dataset("vaso")
    influence = est.mallows(vaso).influence
    assert_allclose(influence[[3, 17, 28]], [1, 1, 0.60], atol=0.005)
    assert np.sort(influence)[-4] < influence[28]
    assert_allclose(est.mallows(vaso, attenuation="t_star", step_size=1).influence[[3, 17]], 0.5)
    assert est.least_squares(vaso).status == "no_convergence"


def population_with_error(variance):
    """Half a million rows whose proportions are those of the population, by quadrature."""
    observed = np.sqrt(0.1 + variance) * stats.norm.ppf((np.arange(50) + 0.5) / 50)
    observed *= np.sqrt(0.1 + variance) / observed.std()
    nodes, masses = np.polynomial.hermite_e.hermegauss(20)
    reliability = 0.1 / (0.1 + variance)
    true = reliability * observed[:, None] + np.sqrt(reliability * variance) * nodes
    chance = expit(-1.4 + 1.4 * true) @ masses / masses.sum()
    ones = np.diff(np.round(np.cumsum([0, *chance]) * 10_000))
    return observed.repeat(10_000), (np.arange(10_000) < ones[:, None]).ravel()


@pytest.mark.parametrize(
    ("estimator", "options", "biases"),
    [
        (est.clark, {}, [-0.0065, -0.0035]),
        (est.functional, {}, [-0.0240, -0.0053]),
        (est.functional, {"steps": "iterated"}, [0.0092, 0.0042]),
        (est.corrected_naive, {}, [-0.0302, -0.0088]),
        (est.corrected_functional, {}, [-0.0292, -0.0085]),
        (est.corrected_functional, {"steps": "iterated"}, [0.0001, 0]),
        (est.sufficiency, {}, [-0.0302, -0.0088]),
        (est.sufficiency, {"steps": "iterated"}, [0, 0]),
    ],
)
def test_measurement_error_biases_have_the_orders_of_the_theory(estimator, options, biases):
    for variance, bias in zip((1 / 60, 1 / 120), biases, strict=True):
        fit = estimator(*population_with_error(variance), error_covariance=variance, **options)
        assert fit.estimate[1] - 1.4 == pytest.approx(bias, abs=5e-4)


def test_direct_calls_take_arrays_frames_and_formulas(data):
    x, y = data
    frame = pd.DataFrame({"y": y, "dose": x[:, 1], "age": x[:, 2]})
    calls = [(x[:, 1:3], y), (frame[["dose", "age"]], y), (frame, "y"), ("y ~ dose + age", frame)]
    for arguments in calls:
        assert_allclose(est.ml(*arguments).estimate, est.ml(x[:, :3], y).estimate)
    assert "dose" in repr(est.ml(frame, "y"))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, 2, 3], [0, 1, 2]), {}, "responses must be 0 or 1"),
        (([1, np.nan, 3], [0, 1, 0]), {}, "missing or infinite"),
        (([1, 2, 3], [0, 1]), {}, "one y for each row"),
        (([1, 2, 3], [0, 1, 0]), {"lnk": "probit"}, "Did you mean 'ml.link'"),
    ],
)
def test_direct_calls_refuse_bad_input(arguments, options, message):
    with pytest.raises(simstudy.StudyError, match=message):
        est.ml(*arguments, **options)


def test_dummy_columns_stay_out_of_the_distances(data):
    x, y = data
    dummy = np.arange(len(y)) % 7 == 0
    with_dummy = est.wemel(np.column_stack([x[:, :2], dummy]), y)
    assert_allclose(with_dummy.weights, est.wemel(x[:, :2], y).weights)
