"""The linear and Poisson models, correlated covariates, and a file as their design."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import simstudy
from simstudy import StudyError
from simstudy.core.streams import Streams
from simstudy.models import from_file, linear, logistic, poisson

STREAMS = Streams("test", range(200))
BETA = (0.5, 1.0, -0.5)


def draw(model, streams=STREAMS, **options):
    return model.function(streams, **{"n": 100, "beta": BETA, **options})


@pytest.mark.parametrize(
    ("options", "law"),
    [
        ({}, stats.norm()),
        ({"errors": "t", "error_df": 1.0, "sigma": 2.0}, stats.cauchy(0, 2)),
        ({"errors": "skewed", "error_df": 2.0}, stats.expon(-1)),
        ({"heteroscedasticity": 0.7}, stats.norm()),
    ],
)
def test_errors_follow_their_law(options, law):
    samples = draw(linear, **options)
    errors = samples.y - np.array(BETA) @ samples.x
    errors /= np.exp(options.get("heteroscedasticity", 0) * samples.x[:, 1])
    assert stats.kstest(errors.ravel(), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("overdispersion", [0.0, 0.5])
def test_counts_follow_their_law(overdispersion):
    samples = draw(poisson, overdispersion=overdispersion)
    y, mean = samples.y.ravel(), np.exp(np.array(BETA) @ samples.x).ravel()
    law = stats.nbinom(2, 2 / (2 + mean)) if overdispersion else stats.poisson(mean)
    uniforms = law.cdf(y) - np.random.default_rng(0).random(y.size) * law.pmf(y)
    assert stats.kstest(uniforms, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("model", [logistic, linear, poisson])
@pytest.mark.parametrize("correlation", [0.6, ((1.0, -0.3), (-0.3, 1.0))])
def test_normal_covariates_have_the_correlation(model, correlation):
    x = draw(model, correlation=correlation).x[:, 1:].transpose(1, 0, 2).reshape(2, -1)
    expected = [[1, 0.6], [0.6, 1]] if correlation == 0.6 else correlation
    assert_allclose(np.cov(x), expected, atol=0.035)


@pytest.mark.parametrize("covariates", ["t", "uniform", "binary", "signs", "chi_square"])
def test_other_covariates_keep_their_law_and_follow_the_copula(covariates):
    x = draw(linear, covariates=covariates, correlation=0.5).x
    independent = draw(linear, Streams("other", range(200)), covariates=covariates).x
    assert stats.ks_2samp(x[:, 2].ravel(), independent[:, 2].ravel()).pvalue > 1e-3
    # Kendall's tau is 2 arcsin(0.5) / pi, as is the correlation of two signs.
    tau = stats.kendalltau(x[:, 1].ravel(), x[:, 2].ravel()).statistic
    assert tau == pytest.approx(1 / 3, abs=0.025)


@pytest.mark.parametrize(
    ("correlation", "words"),
    [
        (-0.6, "not be positive definite"),
        (((1.0, 0.5), (0.5, 1.0)), "3 rows of 3"),
        (((1.0, 0.5, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)), "symmetric"),
    ],
)
def test_impossible_correlations_are_refused(correlation, words):
    with pytest.raises(StudyError, match=words):
        draw(linear, beta=None, p=3, correlation=correlation)


def test_a_mean_count_that_cannot_be_drawn_is_refused():
    with pytest.raises(StudyError, match="too large to draw"):
        draw(poisson, scale=100.0)


@pytest.mark.parametrize("model", [linear, poisson])
def test_any_replications_can_be_drawn_alone(model):
    some, whole = (draw(model, s, correlation=0.3) for s in (STREAMS.take([150, 7]), STREAMS))
    assert_array_equal(some.y, whole.y[[150, 7]])


@pytest.mark.parametrize(
    ("options", "estimator"),
    [({"family": "linear", "sigma": 3}, "ols"), ({"family": "poisson"}, "poisson_ml")],
)
def test_a_file_is_a_fixed_design(options, estimator, run):
    dose = np.linspace(0, 2, 80)
    Path("design.csv").write_text("\n".join(["dose", *map(str, dose)]))
    model = from_file(data="design.csv", formula="~ dose", beta=[2, 1], **options)
    study = simstudy.Study(model=model, estimators=[estimator], reps=500)
    estimates = run(study).fits().query("coefficient == 'dose'")["estimate"]
    x = np.column_stack([np.ones(80), dose])
    weights = np.exp(2 + dose) if estimator == "poisson_ml" else 1 / 9
    spread = np.sqrt(np.linalg.inv(x.T * weights @ x)[1, 1])
    assert stats.kstest(estimates, stats.norm(1, spread).cdf).pvalue > 1e-3


def test_an_option_of_another_family_is_refused(run):
    with pytest.raises(StudyError, match=r"model\.sigma needs model\.family=linear"):
        model = from_file(data="design.csv", formula="~ dose", beta=[2, 1], sigma=2)
        run(simstudy.Study(model=model, estimators=["ols"]))
