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


def test_the_interval_holds_its_level_on_common_samples():
    found = error_rates.searches("effect, n 64", 100, np.random.default_rng(0), common=True)
    assert stats.binomtest(found["held"].sum(), len(found), 0.95).pvalue > 0.001


def test_a_curve_that_levels_off_short_of_the_target_gets_no_interval():
    rng = np.random.default_rng(0)
    assert (error_rates.plateaus(0.795, 100, rng) == "wrong").sum() <= 2


def test_the_interval_holds_its_level_on_a_curve_that_levels_off_beyond_the_target():
    found = error_rates.plateaus(0.81, 200, np.random.default_rng(0))
    assert (found == "bounded and right").mean() > 0.5
    wrong = (found == "wrong").sum()
    assert stats.binomtest(wrong, len(found), 0.05, "greater").pvalue > 0.001


@simstudy.vectorised
def uniform(rng, count, n):
    return Sample(y=rng.random(count), x=np.full(count, n), truth=1)


def with_power(top, failing=0.0):
    curve = error_rates.levelling_off(top)

    @simstudy.vectorised
    def test(sample):
        rejects = sample.y / (1 - failing) < curve(sample.x)
        return Fit(p_value=np.where(sample.y > 1 - failing, np.nan, np.where(rejects, 0.01, 0.5)))

    return {"model": uniform, "estimators": [test]}


def test_a_target_that_is_reached_but_never_passed_is_said_to_be():
    found = solve(changes=with_power(0.8), max_reps=10_000)
    assert found.upper == np.inf and "may never cross 0.8" in repr(found)
    assert "In whole numbers" not in repr(found)


def test_failed_fits_are_told_with_an_answer_and_with_a_refusal():
    found = solve(changes=with_power(1, failing=0.4), tolerance=5)
    assert f"test {found.results.summary['n_failed'].sum():,} (error)" in repr(found)
    with pytest.raises(StudyError, match=r"outside the range.*\nFailed fits"):
        solve(changes=with_power(0.5, failing=0.4))


def test_the_findings_of_the_checks_are_told():
    def few_seeds(rng, n):
        return two_groups(np.random.default_rng(rng.integers(20)), n)

    assert "Check repeated_samples" in repr(solve(changes={"model": few_seeds}, tolerance=20))
    with pytest.raises(StudyError, match="The factor n changes nothing"):
        solve(changes={"model": lambda rng, n: two_groups(rng, 10)})


def test_a_common_factor_is_tried_on_the_same_random_numbers():
    changes = {"model": toys.normal, "estimators": [toys.mean], "common": ["mu"]}
    found = solve("mu", changes, measure="estimate", target=1, between=(0, 3), tolerance=0.02)
    most = found.results.summary.nlargest(1, "n_used").iloc[0]
    assert (found.upper - found.lower) / 2 == pytest.approx(1.96 * most["mcse"], rel=0.25)
    assert abs(found.value - 1) < 3 * most["mcse"] and "Check" not in repr(found)


def test_the_share_of_a_category_that_one_end_never_has():
    curve = error_rates.levelling_off(1)
    stage = simstudy.vectorised(
        lambda s: Fit(extra={"stop": np.where(s.y < curve(s.x), "early", "late")})
    )
    question = {"measure": {"_target_": "share", "of": "stop"}, "where": {"stop": "late"}}
    changes = {"model": uniform, "estimators": {"trial": stage}}
    found = solve(changes=changes, target=0.2, tolerance=3, **question)
    assert abs(found.value - 49.06) < 4.5  # three errors


def test_an_exact_measure_may_reach_its_target_at_an_end():
    changes = {"model": lambda rng, x: Sample(y=x, truth=0), "exact": True, "reps": 1}
    changes["estimators"] = {"same": simstudy.vectorised(lambda s: s.y)}
    found = solve("x", changes, measure="estimate", target=2, between=(1.0, 2.0), max_reps=2000)
    assert [found.lower, found.upper] == pytest.approx([2, 2])
