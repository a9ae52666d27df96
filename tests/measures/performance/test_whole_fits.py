"""Vectors and matrices, and the measures of a whole fit."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import simstudy
from simstudy import Fit, Sample, StudyError

N, MU = 12, np.array([1.0, 0.0, -2.0])
SIGMA = np.array([[2, 0.5, 0], [0.5, 1, 0.3], [0, 0.3, 1]])
TRUTH = {"mu": MU, "Sigma": SIGMA}


def normal(rng):
    return Sample(y=rng.multivariate_normal(MU, SIGMA, N), truth=TRUTH)


@simstudy.vectorised
def normals(rng, count):
    return Sample(y=rng.multivariate_normal(MU, SIGMA, (count, N)), truth=TRUTH)


def classical(sample):
    return {"Sigma": np.cov(sample.y.T), "mu": sample.y.mean(axis=0)}


@simstudy.vectorised
def classicals(sample):
    centred = sample.y - (centre := sample.y.mean(axis=1))[:, None]
    return Fit({"mu": centre, "Sigma": centred.swapaxes(1, 2) @ centred / (N - 1)})


def is_near(row, expected):
    return abs(row["value"] - expected) < 3.5 * row["mcse"]


@pytest.mark.parametrize("model", [normal, normals])
@pytest.mark.parametrize("method", [classical, classicals])
def test_the_classical_estimates_have_their_known_risks(run, model, method):
    def trace(fits):
        return np.trace(fits.whole("Sigma").estimate, axis1=1, axis2=2)

    def distance(sample, fit):
        return ((fit.estimate["mu"] - sample.truth["mu"]) ** 2).sum()

    measures = {"total_mse": {"of": "mu"}, "kl_divergence": {}, "bias_norm": {}, "trace": trace}
    keys = {"measures": measures | {"distance": {}}, "losses": [distance], "reps": 300}
    results = run(simstudy.Study(model=model, estimators=[method], **keys))
    rows = results.summary.set_index("measure")
    stein = -sum(special.digamma((N - j) / 2) + np.log(2 / (N - 1)) for j in (1, 2, 3))
    expected = {"total_mse": 4 / N, "kl_divergence": stein, "bias_norm": 0, "trace": 4}
    assert all(is_near(rows.loc[name], value) for name, value in expected.items())
    assert rows["value"]["distance"] == pytest.approx(rows["value"]["total_mse"])
    assert list(results.fits()["coefficient"][2:5]) == ["mu[3]", "Sigma[1,1]", "Sigma[1,2]"]
    assert len(results.measure("bias").select(coefficient="mu").summary) == 3


@pytest.mark.parametrize("given", [{"mu": np.zeros(2)}, {"Sigma": np.eye(2)}, {"mu": np.eye(3)}])
def test_a_block_of_another_shape_is_refused(run, given):
    with pytest.raises(StudyError, match="values, and its truth 3"):
        run(simstudy.Study(model=normal, estimators={"odd": lambda sample: Fit(given)}))


def test_named_entries_go_by_name_and_a_block_may_have_one_entry(run):
    def model(rng):
        truth = {"beta": pd.Series({"age": 1.0, "sex": 2.0}), "mu": np.ones(1)}
        return Sample(y=rng.normal(), truth=truth)

    methods = {
        "named": lambda s: Fit({"beta": pd.Series({"sex": 2.0, "age": 1.0}), "mu": np.ones(1)}),
        "bare": lambda s: Fit({"beta": [1, 2], "mu": 1}),
    }
    rows = run(simstudy.Study(model=model, estimators=methods, measures="bias", reps=3)).summary
    assert list(rows["coefficient"][:3]) == ["beta[age]", "beta[sex]", "mu[1]"]
    assert list(rows["value"]) == [0] * 6


BETA = np.array([3.0, 2.0, 0, 0, 0, 0])


def sequence(rng, beta=BETA):
    return Sample(y=beta + rng.normal(size=len(beta)), truth={"beta": beta})


def test_thresholding_selects_as_theory_says_however_it_is_returned(run):
    methods = {
        "zeros": lambda s: s.y * (abs(s.y) > 2),
        "decisions": lambda s: Fit(s.y, reject=abs(s.y) > 2),
        "kept": lambda s: Fit(
            {n: y for n, y in zip(s.names, s.y, strict=True) if abs(y) > 2}, extra={"k": 1}
        ),
    }
    measures = ["true_positives", "false_positives", "exact_recovery"]
    rows = run(simstudy.Study(model=sequence, estimators=methods, measures=measures)).summary
    kept = stats.norm.sf(2 - BETA) + stats.norm.cdf(-2 - BETA)
    expected = kept[:2].sum(), kept[2:].sum(), kept[:2].prod() * (1 - kept[2:]).prod()
    assert all(is_near(rows.iloc[at], value) for at, value in enumerate(expected))
    assert list(rows["value"]) == list(rows["value"][:3]) * 3


def test_a_thousand_estimands_pool_and_print_on_a_screen(run):
    model = {"_target_": sequence, "beta": np.linspace(0, 1, 1000)}
    methods = {
        "right": lambda s: Fit(s.y, se=np.ones(1000)),
        "bold": lambda s: Fit(s.y, se=np.full(1000, 0.9)),
    }
    measures = {"bias": {}, "coverage": {"pool": True, "level": [0.8, 0.95]}}
    results = run(simstudy.Study(model=model, estimators=methods, measures=measures, reps=30))
    assert len(results.table().splitlines()) < 30 and "4 of the 1,000" in results.table()
    pooled = results.select(measure="coverage")
    rows, markings = pooled.summary, pooled.markings
    assert list(markings["nominal"]) == list(rows["level"]) == [0.8, 0.95] * 2
    assert all(is_near(rows.iloc[at], level) for at, level in enumerate([0.8, 0.95]))
    assert rows["mcse"][0] == pytest.approx((0.16 / 30_000) ** 0.5, rel=0.3)
    assert list(markings["off_nominal"][2:]) == [True, True]


@pytest.mark.parametrize("vectorised", [False, True])
def test_a_vector_of_extras_has_a_part_for_each_entry(run, vectorised):
    def trial(sample):
        return Fit(extra={"patients": 10 * (sample.y > 2), "best": sample.y.max(axis=-1)})

    measures = {"mean": {"of": "patients"}, "empirical_se": {"of": "patients"}}
    method = simstudy.vectorised(trial) if vectorised else trial
    rows = run(simstudy.Study(model=sequence, estimators=[method], measures=measures)).summary
    chance = stats.norm.sf(2 - BETA)
    expected = [*(10 * chance), *(10 * (chance * (1 - chance)) ** 0.5)]
    assert list(rows["part"]) == [1, 2, 3, 4, 5, 6] * 2
    assert all(is_near(rows.iloc[at], value) for at, value in enumerate(expected))


def test_a_vector_of_extras_may_stop_early_and_have_labels(run):
    def looks(sample):
        reached = [5.0, 7.0][: 1 + int(sample.y[2] > 0)]
        return Fit(extra={"size": reached, "arm": {"low": 1, "high": 2}})

    measures = {"size": {"_target_": "mean", "of": "size"}, "mean": {"of": "arm"}}
    rows = run(
        simstudy.Study(model=sequence, estimators=[looks], measures=measures, reps=40)
    ).summary
    assert dict(zip(rows["part"], rows["value"], strict=True)) == {1: 5, 2: 7, "low": 1, "high": 2}
    assert rows["n_used"][0] == 40 > rows["n_used"][1]


def test_the_distance_from_the_truth_with_more_columns_than_rows(run):
    def wide(rng):
        return Sample(x=rng.normal(size=(3, 5)), y=np.zeros(3), truth=[3, 4, 0, 0, 0])

    keys = {"losses": ["beta_distance"], "measures": ["beta_distance"], "reps": 3}
    results = run(simstudy.Study(model=wide, estimators={"zero": lambda s: np.zeros(5)}, **keys))
    assert results.summary["value"].item() == 5
