"""The value of a factor at which a measure reaches a target."""

from pathlib import Path

import numpy as np
import pytest
import toys
from scipy import stats

import simstudy
from benchmarks.error_rates import searches as error_rates
from simstudy import Fit, Sample, StudyError


@pytest.mark.parametrize("curve", error_rates.CURVES)
def test_the_interval_holds_its_level(curve):
    found = error_rates.searches(curve, 250, np.random.default_rng(0))
    assert (found["excess"] <= 1).all()
    assert found["reps"].max() < (40_000 if "RMSE" in curve else 30_000)
    assert stats.binomtest(found["held"].sum(), len(found), 0.95).pvalue > 0.001


def two_groups(rng, n, effect=0.5):
    return Sample(y=rng.normal([[effect], [0]], 1, (2, n)), truth=effect)


def student(sample):
    one, other = sample.y
    n = len(one)
    return Fit(one.mean() - other.mean(), ((one.var() + other.var()) / (n - 1)) ** 0.5, 2 * n - 2)


def solve(factor="n", changes=None, **settings):
    study = simstudy.Study(**{"model": two_groups, "estimators": [student], **(changes or {})})
    question = {"measure": "power", "target": 0.8, "between": (10, 500), **settings}
    return simstudy.solve(study, factor, jobs=1, quiet=True, **question)


def test_the_sample_size_of_a_t_test(cli):
    found = solve()
    assert found.upper - found.lower <= 2 and found.replications < 30_000
    assert abs(found.value - 63.77) < 1.5  # three errors
    assert found.whole == np.ceil(found.value) and f"n = {found.value:.1f}" in repr(found)
    assert len(toys.stored_rows()) == found.replications == found.results.summary["n_used"].sum()
    stored = toys.chunk_files()
    assert cli("prune", "--yes")[0] == 0
    assert solve().value == found.value and toys.chunk_files() == stored


def test_an_effect_size_on_the_studys_own_scale():
    changes = {"design": {"n": [20, 64]}, "measures": {"power": {"scale": 100}}}
    question = {"target": 80, "between": (0, 2), "tolerance": 0.03}
    found = solve("effect", changes, where={"n": 64}, **question)
    assert abs(found.value - 0.499) < 0.045 and found.whole is None
    with pytest.raises(StudyError, match=r"choose one value of n \(20, 64\)"):
        solve("effect", changes, **question)


@pytest.mark.parametrize("design", [{}, [{"n": 5, "effect": 1.0}, {"n": 5}], [{"n": 5}]])
def test_where_may_fix_any_setting(design):
    found = solve(changes={"design": design}, where={"effect": 1.0}, tolerance=1.5)
    assert abs(found.value - 16.71) < 2.3


def test_a_range_too_narrow_to_show_a_slope_gives_no_interval():
    found = solve(between=(63, 64), max_reps=2000)
    assert (found.lower, found.upper) == (-np.inf, np.inf)
    assert "could not bound" in repr(found) and "At neither end" in repr(found)


def test_a_setting_of_the_estimator_is_tried_on_the_same_samples():
    def shifted(sample, shift=0.0):
        return Fit(sample.y.mean() - shift)

    changes = {"model": toys.normal, "estimators": [shifted]}
    found = solve("shift", changes, measure="estimate", target=0, between=(0, 3), tolerance=0.05)
    most = found.results.summary.nlargest(1, "n_used").iloc[0]
    # The values share their errors, so together they know little more than the best of them.
    assert (found.upper - found.lower) / 2 == pytest.approx(1.96 * most["mcse"], rel=0.25)
    assert abs(found.value - 1) < 3 * most["mcse"]


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"between": (5, 20)}, r"outside the range: power is 0\.\d+ at n = 5.*higher range"),
        ({"between": (500, 10)}, "lower end first"),
        ({"target": 80}, "between 0 and 1"),
        ({"measure": "powr"}, "Did you mean 'power'"),
        ({"estimator": "studnet"}, "Did you mean 'student'"),
        ({"changes": {"estimators": {"a": student, "b": student}}}, r"estimator \(a, b\)"),
        ({"measure": {"_target_": "mean", "of": "none"}}, "has no value at n = 10"),
    ],
)
def test_mistakes_are_named(settings, complaint):
    with pytest.raises(StudyError, match=complaint):
        solve(**settings)


def test_on_the_command_line(cli):
    Path("width.yaml").write_text(
        "model: toys.normal\nestimators: [toys.mean, toys.jittered]\ndesign: {n: [5, 9]}\n"
    )
    words = ["measure=interval_length", "estimator=mean", "target=0.5", "between=5,200", "jobs=1"]
    code, shown, _ = cli("solve", "n", "experiment=width", *words)
    # The mean length is 2 t c4 / sqrt(n), which is 0.5 at n = 63.4.
    assert code == 0 and abs(float(shown.split("n = ")[1].split()[0]) - 63.4) < 1.5
    assert next(Path("runs").glob("*/solution.pdf")).stat().st_size > 0
    assert cli("solve", "n", "experiment=width")[0] == 2
