import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit

import simstudy
from simstudy import contamination, models
from simstudy.core.streams import Streams

STREAMS = Streams("test", range(200))


def logistic(**options):
    return models.logistic.function(STREAMS, **{"n": 100, "beta": (0.5, 1.0, -1.0), **options})


@pytest.mark.parametrize(
    ("covariates", "law"),
    [
        ("normal", stats.norm()),
        ("t", stats.t(3)),
        ("uniform", stats.uniform(-1, 2)),
        ("chi_square", stats.chi2(3, -3 / 6**0.5, 6**-0.5)),
    ],
)
def test_covariates_follow_their_law(covariates, law):
    assert stats.kstest(logistic(covariates=covariates).x[:, 1:].ravel(), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(("covariates", "values"), [("binary", [0, 1]), ("signs", [-1, 1])])
def test_two_valued_covariates(covariates, values):
    found, counts = np.unique(logistic(covariates=covariates).x[:, 1:], return_counts=True)
    assert list(found) == values
    assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_responses_follow_the_model(link):
    samples = logistic(link=link)
    x = samples.x.transpose(0, 2, 1).reshape(-1, 3)
    fit = simstudy.estimators.ml(x, samples.y.ravel(), link=link)
    assert (np.abs(fit.estimate - [0.5, 1, -1]) < 3.5 * fit.se).all()


def test_any_replications_can_be_drawn_alone():
    some = models.logistic.function(Streams("test", [150, 7, 8]), 100, (0.5, 1.0, -1.0))
    assert_array_equal(some.x, logistic().x[[150, 7, 8]])
    assert_array_equal(some.y, logistic().y[[150, 7, 8]])


@pytest.mark.parametrize(
    ("scheme", "options"),
    [
        (contamination.point_mass, {"k": 9.0}),
        (contamination.transposition, {}),
        (contamination.leverage, {}),
    ],
)
def test_amounts_by_count_and_by_probability(scheme, options):
    clean = logistic()

    def altered(**amount):
        dirty = scheme.function(clean, **options, **amount)
        return ((dirty.x != clean.x).any(axis=1) | (dirty.y != clean.y)).sum(axis=1)

    assert set(altered(epsilon=0.07)) == {7}
    assert set(altered(count=3)) == {3}
    counts = altered(epsilon=0.2, by="probability")
    assert counts.mean() == pytest.approx(20, abs=1)
    assert counts.var() == pytest.approx(16, rel=0.35)


def test_point_mass_takes_the_less_likely_response():
    dirty = contamination.point_mass.function(logistic(), k=-4.0, epsilon=0.1, others="zero")
    moved = dirty.x[:, 1] == -4
    assert set(dirty.y[moved]) == {1}
    assert set(dirty.x[:, 2][moved]) == {0}


def test_leverage_can_drive_the_response_alone():
    clean = logistic()
    dirty = contamination.leverage.function(clean, 1.0, response="redraw", record="original")
    assert_array_equal(dirty.x, clean.x)
    expected = expit(0.5 - 10 * (clean.x[:, 1] - clean.x[:, 2]))
    assert np.abs(dirty.y - expected).mean() == pytest.approx(
        (2 * expected * (1 - expected)).mean(), rel=0.1
    )


def test_replicates_estimate_the_error_covariance():
    samples = models.measurement_error.function(STREAMS, 100, (0.0, 1.0, 1.0), 0.6, replicates=3)
    assert_allclose(
        samples.extra["error_covariance"].mean(axis=0), np.diag([0, 0.2, 0.2]), atol=0.005
    )
    assert samples.x[:, 1].var() == pytest.approx(1.2, abs=0.04)


def test_built_in_and_plain_parts_mix_even_when_sizes_vary(run):
    def ragged(rng):
        x = np.column_stack([np.ones(n := rng.integers(40, 50)), rng.normal(size=n)])
        return simstudy.Sample(x=x, y=rng.random(n) < expit(x[:, 1]), truth=[0, 1])

    def wrapped(sample):
        return simstudy.estimators.mel(sample)

    scheme = {"_target_": "transposition", "count": 2}
    study = simstudy.Study(model=ragged, contamination=scheme, estimators=["mel", wrapped], reps=25)
    estimates = run(study).fits().groupby("estimator")["estimate"].apply(list)
    assert len(estimates["mel"]) == 50
    assert estimates["mel"] == estimates["wrapped"]


@pytest.mark.parametrize("replications", [range(3, 40), [7], [9, 2, 3]])
def test_one_generator_in_turn_draws_what_a_generator_for_each_would(replications):
    def draws(generators):  # the single float leaves half a word behind
        return [(each.random(dtype=np.float32), *each.normal(size=3)) for each in generators]

    streams = Streams("key", replications)
    assert draws(streams.in_turn("purpose")) == draws(streams.generators("purpose"))
