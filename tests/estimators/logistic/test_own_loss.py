"""`bounded_deviance`: the user's own rho'."""

import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import simstudy
from simstudy import estimators as est
from simstudy import models
from simstudy.core.streams import Streams


def croux_haesbroeck(t):
    return np.exp(-np.sqrt(np.maximum(t, 0.5)))


@pytest.mark.parametrize(
    ("built_in", "rho_prime"),
    [
        (est.croux_haesbroeck, croux_haesbroeck),
        (est.bianco_yohai, lambda t: np.maximum(1 + t / np.log(0.03), 0)),
        (est.density_power, lambda t: 1e-60 * np.exp(-t / 2)),
        (est.ml, lambda t: 1),
    ],
)
def test_it_equals_the_built_in_losses(built_in, rho_prime):
    samples = models.logistic.function(Streams("own", range(100)), 150, (0.0, 1.0, 1.0))
    own, known = est.bounded_deviance.function(samples, rho_prime), built_in.function(samples)
    assert not own.status.any()
    assert_allclose([own.estimate, own.se], [known.estimate, known.se], atol=1e-5)


@pytest.mark.parametrize(
    "rho_prime",
    [
        lambda t: t < 2,
        lambda t: t * np.exp(-t),
        lambda t: np.log1p(t) / t,
        lambda t: np.exp(t) / (1 + np.exp(t)) ** 2,
    ],
)
def test_it_is_fisher_consistent(rho_prime):
    """The responses at each point are in exactly the model's proportions."""
    successes = np.array([1, 5, 13, 25])  # of 26: odds of 1/25, 5/21, 1 and 25
    x = np.repeat(np.log(successes / (26 - successes)), 26)
    y = np.concatenate([np.arange(26) < k for k in successes])
    assert_allclose(est.bounded_deviance(x, y, rho_prime=rho_prime).estimate, [0, 1], atol=1e-7)


@pytest.mark.parametrize("far", [5, 300, 1e7])
def test_it_solves_the_equation_of_the_function_itself(data, far):
    def rho_prime(t):
        return 1 / (1 + t) ** 1.5

    x, y = data[0].copy(), data[1]
    x[0, 1] = far
    eta = x @ est.bounded_deviance(x, y, rho_prime=rho_prime).estimate
    one = expit(-eta) * rho_prime(np.logaddexp(0, -eta))
    zero = -expit(eta) * rho_prime(np.logaddexp(0, eta))
    centred = np.where(y == 1, one, zero) - expit(eta) * one - expit(-eta) * zero
    assert_allclose(x.T @ centred, 0, atol=1e-2 if far > 1e4 else 1e-4)


@pytest.mark.parametrize(
    ("rho_prime", "message"),
    [
        (0.5, "must be a function"),
        ("exp(-t)", "module.function"),
        ("nowhere.rho_prime", "cannot import nowhere"),
        (lambda t: math.exp(-t), "np.exp for math.exp"),
        (lambda t: 1 if t < 2 else 0, "np.where for if"),
        (lambda t, c: np.exp(-c * t), "missing 1 required"),
        (lambda t: None, "one real number for each"),
        (lambda t: t[1:], "one real number for each"),
        (lambda t: 1 - t / 3, r"not negative .* at t = 3\.0"),
        (lambda t: np.sqrt(2 - t), "is nan at t = 2"),
        (lambda t: 0 * t, "zero everywhere"),
        (lambda t: np.exp(-t / t.mean()), "each element on its own"),
        (lambda t: 1 - np.exp(-t), "rather than its derivative"),
    ],
)
def test_a_bad_function_is_refused_before_any_work(data, rho_prime, message, run):
    with pytest.raises(simstudy.StudyError, match=message):
        est.bounded_deviance(*data, rho_prime=rho_prime)
    study = simstudy.Study(
        model={"_target_": "logistic", "n": 50, "beta": [0, 1]},
        estimators={"own": {"_target_": "bounded_deviance", "rho_prime": rho_prime}},
    )
    with pytest.raises(simstudy.StudyError, match=message):
        run(study)


def test_it_is_named_from_yaml_and_an_edit_is_noticed(cli):
    Path("own.yaml").write_text("""
reps: 5
model: {_target_: logistic, n: 80, beta: [0, 1]}
estimators:
  named: {_target_: bounded_deviance, rho_prime: my_loss.rho_prime}
  tuned: {_target_: bounded_deviance, rho_prime: {_target_: my_loss.rho_prime, rate: 0}}
  ml: {_target_: ml}
  density_power: {_target_: density_power}
measures: [bias]
""")
    source = "import numpy as np\ndef rho_prime(t, rate={}): return np.exp(-rate * t)"
    for rate, twin in (0.5, "density_power"), (0.0, "ml"):
        Path("my_loss.py").write_text(source.format(rate))
        sys.modules.pop("my_loss", None)
        assert cli("experiment=own", "jobs=1", "plots=[]")[0] == 0
        newest = max(Path("runs").glob("*/summary.csv"), key=lambda path: path.stat().st_mtime_ns)
        summary = pd.read_csv(newest)
        bias = summary.pivot(index="coefficient", columns="estimator", values="value")
        assert_allclose(bias[["named", "tuned"]], bias[[twin, "ml"]], atol=1e-6)
