"""What a finding says is true of the fits, and it reaches the user by every way in."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import simstudy
from simstudy import Fit, Sample, Study, StudyError, vectorised


def normal(rng, n=20, mu=0.0):
    return Sample(y=rng.normal(mu, 1, n), truth=mu)


def mean(sample):
    return Fit(sample.y.mean(), se=sample.y.std(ddof=1) / len(sample.y) ** 0.5)


def midrange(sample):
    return (sample.y.min() + sample.y.max()) / 2


def wild(sample):
    return 400.0 if sample.y[0] > 2 else sample.y.mean()


def study(**changes):
    return Study(**{"model": normal, "estimators": [mean], "reps": 200, **changes})


def finding(results, check):
    """The message of the only finding."""
    assert set(results.checks["check"]) == {check}
    (message,) = results.checks["message"].unique()
    return message


def replications(message):
    named = re.search(r"(?:replay|see) replications? ((?:\d+(?:, | and )?)+)", message)[1]
    return [int(number) for number in re.findall(r"\d+", named)]


def sample_of(study, replication, **where):
    return simstudy.replay(study, replication, **where).sample


def test_a_sound_study_has_an_empty_frame(run):
    results = run(study(design={"n": [10, 20]}, estimators=[mean, midrange]))
    assert results.checks.empty and "Check" not in results.table()
    assert list(results.checks) == ["check", "estimator", "n", "message"]


def test_the_replications_to_replay_share_the_draw_of_their_block(run):
    @vectorised
    def model(rng, count):
        effect = np.full(count, rng.normal())
        return Sample(y=effect[:, None] + rng.normal(size=(count, 20)), x=effect, truth=0)

    shared = study(model=model, estimators={"m": vectorised(lambda s: s.y.mean(-1))}, reps=1000)
    one, other = replications(finding(run(shared), "dependent_replications"))
    assert one != other and sample_of(shared, one).x == sample_of(shared, other).x


def test_the_replications_to_replay_have_one_sample(run):
    seeded = study(model=lambda rng: normal(np.random.default_rng(rng.integers(7))))
    message = finding(run(seeded), "repeated_samples")
    one, other = replications(message)
    assert "The 200 estimates take only 7 values" in message
    assert one != other and np.array_equal(sample_of(seeded, one).y, sample_of(seeded, other).y)


def test_a_fixed_seed_is_not_also_reported_as_its_effects(run):
    fixed = study(
        model=lambda rng, unused: normal(np.random.default_rng(1)),
        design={"unused": [1, 2]},
        estimators={"a": mean, "b": mean},
    )
    assert "in every cell" in finding(run(fixed), "repeated_samples")
    assert run(replace(fixed, silence="repeated_samples")).checks.empty


def test_wild_fits_come_with_the_value_without_them(run):
    results = run(study(estimators=[wild, midrange], measures=["bias", "mse"]))
    message = finding(results, "wild_fits")
    estimates = results.fits().query("estimator == 'wild'")["estimate"].to_numpy()
    tame = estimates[estimates != 400]
    assert f"Without {200 - len(tame)} outlying estimates (the farthest is 400)" in message
    assert f"bias is {tame.mean():.3g} (not {estimates.mean():.3g})" in message
    assert f"mse is {np.mean(tame**2):.3g}" in message
    assert (estimates[replications(message)] == 400).all()
    assert results.checks["estimator"].tolist() == ["wild"]
    assert results.summary["value"][0] == pytest.approx(estimates.mean())


def test_wild_fits_that_carry_no_measure_are_let_be(run):
    assert run(study(estimators=[wild], measures=["median_bias"])).checks.empty


def test_one_cause_in_several_cells_is_one_sentence(run):
    def method(sample):
        return wild(sample) if len(sample.y) == 10 else sample.y.mean()

    results = run(study(design={"n": [10, 20], "mu": [0, 0.1, 0.2]}, estimators=[method]))
    assert "in 3 of 6 cells (with n = 10)" in finding(results, "wild_fits")
    assert results.checks[["n", "mu"]].values.tolist() == [[10, 0], [10, 0.1], [10, 0.2]]
    assert results.table().count("Check wild_fits") == 1


def test_heavy_tails_name_the_robust_measure(run):
    cauchy = study(
        model=lambda rng: Sample(y=rng.standard_cauchy(20), truth=0),
        estimators={"mean": lambda s: s.y.mean(), "median": lambda s: np.median(s.y)},
        measures=["mse"],
        reps=1000,
    )
    results = run(cauchy)
    message = finding(results, "heavy_tails")
    farthest = results.fits().query("estimator == 'mean'")["estimate"].abs().argmax()
    assert "use median_absolute_error" in message and replications(message) == [farthest]
    assert results.checks["estimator"].tolist() == ["mean"]


def test_informative_failures_are_shown_by_another_method(run):
    def quitter(sample):
        return Fit(status="no_convergence") if abs(sample.y.mean()) > 0.25 else sample.y.mean()

    results = run(study(estimators=[mean, quitter], measures=["rmse"]))
    message = finding(results, "informative_failures")
    errors = results.fits().query("estimator == 'mean'")["estimate"].abs().to_numpy()
    far = errors > 0.25
    assert f"absolute error of mean is {errors[far].mean():.3g} on the samples where" in message
    assert f"{errors[~far].mean():.3g} on the rest" in message
    assert far[replications(message)].all()


def test_methods_that_ignore_their_option_are_named_together(run):
    def trimmed(sample, cut):
        return stats.trim_mean(sample.y, 0.1)

    cuts = {f"{cut}%": {"_target_": trimmed, "cut": cut / 100} for cut in (5, 10, 25)}
    results = run(study(estimators={**cuts, "mean": mean}, reps=30))
    assert "The fits of 5%, 10% and 25% are identical." in finding(results, "identical_methods")


def test_methods_that_coincide_in_one_cell_only_are_sound(run):
    methods = {"mean": lambda s: s.y.mean(), "median": lambda s: np.median(s.y)}
    assert run(study(estimators=methods, design={"n": [2, 9]}, reps=30)).checks.empty


@pytest.mark.parametrize("common", [[], ["sd"]])
def test_a_factor_that_the_model_never_uses(run, common):
    design = {"n": [10, 20], "sd": [1, 2]}
    results = run(study(model=lambda rng, n, sd: normal(rng, n), design=design, common=common))
    assert finding(results, "idle_factor").startswith("The factor sd changes nothing")
    assert len(results.checks) == 4 and results.checks["estimator"].isna().all()


@pytest.mark.parametrize("common", [[], ["sd"]])
def test_a_factor_to_which_the_methods_are_invariant_is_sound(run, common):
    invariant = study(
        model=lambda rng, sd: Sample(y=sd * rng.normal(size=9), truth=0),
        design={"sd": [1, 2]},
        estimators={"t": lambda s: Fit(p_value=special.ndtr(s.y.mean() / s.y.std()))},
        measures=["rejection_rate"],
        common=common,
    )
    assert run(invariant).checks.empty


def test_a_factor_that_matters_in_few_samples_is_not_idle(run, monkeypatch):
    monkeypatch.setattr("simstudy.measures.checks.sameness._MOST_SECONDS", np.inf)

    def model(rng, chance):
        return Sample(y=rng.normal(size=5) + (rng.random() < chance), truth=0)

    assert run(study(model=model, design={"chance": [0, 0.2]}, reps=30)).checks.empty


def test_common_random_numbers_are_not_repeated_samples(run):
    shifted = study(design={"mu": [0, 1, 2]}, estimators=[mean, midrange], common=["mu"])
    results = run(shifted)
    assert results.summary.query("measure == 'bias'")["value"].round(9).nunique() == 2
    assert results.checks.empty


def test_the_order_of_polyfit(run):
    def line(rng):
        x = rng.normal(size=30)
        return Sample(x=x, y=1 + 2 * x + rng.normal(size=30), truth={"intercept": 1, "slope": 2})

    methods = {
        "as is": lambda s: np.polyfit(s.x, s.y, 1),
        "reversed": lambda s: np.polyfit(s.x, s.y, 1)[::-1],
    }
    results = run(study(model=line, estimators=methods, reps=50))
    assert "truth 1) fit the truth of slope" in finding(results, "swapped_estimands")
    assert results.checks["estimator"].tolist() == ["as is"]


def test_a_decision_given_as_a_p_value(run):
    test = {"z": lambda s: Fit(p_value=abs(s.y.sum()) > 1.96 * 20**0.5)}
    results = run(study(estimators=test, measures=["power"]))
    assert "Fit(reject=" in finding(results, "impossible_values")


@pytest.mark.parametrize("field", ["p_value", "se"])
def test_the_replication_to_replay_has_the_impossible_value(run, field):
    negative = study(estimators={"m": lambda s: Fit(0.0 + s.y[1], **{field: s.y[0] / 9 + 0.2})})
    results = run(negative)
    message = finding(results, "impossible_values")
    value = sample_of(negative, *replications(message)).y[0] / 9 + 0.2
    assert value < 0 and f"One is {value:.3g}" in message


def exaggeration(fits):
    return np.abs(fits.estimate[np.abs(fits.estimate / fits.se) > 1.5])


def test_a_users_measure_that_rests_on_few_replications(run):
    results = run(study(measures=["bias", exaggeration]))
    count = len(exaggeration(results.fits()))
    message = finding(results, "few_replications")
    assert f"towards exaggeration for mean. Only {count} of 200 do" in message
    assert results.table().count(" of 200") == 1


def test_a_power_that_falls_back_on_the_wald_interval(run):
    tests = {"wald": mean, "own": lambda s: Fit(p_value=special.ndtr(s.y[0]))}
    results = run(study(estimators=tests, measures=["power"], reps=20))
    message = finding(results, "mixed_tests")
    assert "decides power for wald, while a method's own test does for own." in message
    assert run(study(estimators=tests, measures=["bias"], reps=20)).checks.empty


def test_a_few_fits_that_lack_their_p_value_are_counted(run):
    def test(sample):
        return replace(mean(sample), p_value=np.nan if sample.y[0] > 1.5 else sample.rng.random())

    results = run(study(estimators=[test], measures=["power"]))
    count = results.fits()["p_value"].isna().sum()
    assert f"for {count} fits of test, while a method's own test does for the other" in finding(
        results, "mixed_tests"
    )


def test_silence_leaves_out_one_check_and_changes_no_number(run):
    both = study(estimators={"wild": wild, "a": mean, "b": mean})
    loud, quiet = run(both), run(replace(both, silence=["wild_fits"]))
    assert set(loud.checks["check"]) == {"wild_fits", "identical_methods"}
    assert finding(quiet, "identical_methods") and "Wild" not in quiet.table()
    pd.testing.assert_frame_equal(loud.summary, quiet.summary)


def test_an_unknown_name_in_silence_is_refused_before_any_work(run):
    with pytest.raises(StudyError, match=r"wild_fit\b.*wild_fits"):
        run(study(silence="wild_fit"))
    assert not list(Path().rglob("*.parquet"))


def test_a_loaded_run_has_its_findings_without_the_store(run):
    results = run(study(estimators=[wild], design={"n": [10, 20]}))
    shutil.rmtree("runs/store")
    loaded = simstudy.load(results.folder)
    assert finding(loaded, "wild_fits")
    pd.testing.assert_frame_equal(loaded.checks, results.checks)


def test_a_run_from_before_the_checks_is_checked_from_its_fits(run):
    results = run(study(estimators=[wild], design={"n": [10, 20]}))
    path = results.folder / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 2, "notes": []}))
    loaded = simstudy.load(results.folder)
    pd.testing.assert_frame_equal(loaded.checks, results.checks)
    assert finding(loaded, "wild_fits")


def test_measures_asked_for_later_are_checked_too(run, capsys):
    robust = study(estimators=[wild, mean], measures=["median_bias"])
    run(robust).summarise(["bias", exaggeration])
    said = capsys.readouterr().err
    assert "Wild fits carry the results of wild" in said and "towards exaggeration" in said
    run(replace(robust, silence="wild_fits")).summarise(["bias"])
    assert capsys.readouterr().err == ""


@pytest.fixture
def outside():
    estimates = np.random.default_rng(1).normal(size=200)
    return pd.DataFrame({"replication": range(1001, 1201), "estimate": estimates})


def test_an_outside_table_is_checked_and_keeps_its_numbering(outside):
    assert simstudy.from_table(outside, truth=0, report=False).checks.empty
    outside.loc[[4, 70], "estimate"] = -999
    results = simstudy.from_table(outside, truth=0, report=False)
    assert "see replications 1005 and 1071" in finding(results, "wild_fits")
    pd.testing.assert_frame_equal(simstudy.load(results.folder).checks, results.checks)
    assert simstudy.from_table(outside, truth=0, report=False, silence="wild_fits").checks.empty


def test_outside_jobs_that_had_one_seed(outside):
    twice = pd.concat([outside, outside])[["estimate"]]
    results = simstudy.from_table(twice, truth=0, report=False)
    assert "400 estimates take only 200 values" in finding(results, "repeated_samples")


def test_a_bare_summary_of_a_table_says_what_rests_on_few(outside, capsys):
    outside.loc[:29, "se"] = 1.0
    simstudy.summarise(outside, ["bias", "coverage"], truth=0)
    assert "towards coverage" in (said := capsys.readouterr().err) and "30 of 200" in said


def test_the_command_line_shows_and_silences_a_finding(cli):
    Path("mine.py").write_text(
        "import simstudy\n"
        "def model(rng, sd): return simstudy.Sample(y=rng.normal(size=5), truth=0)\n"
        "def first(sample): return sample.y[0]\n"
    )
    Path("idle.yaml").write_text(
        "{model: mine.model, estimators: [mine.first], design: {sd: [1, 2]}, reps: 40, plots: []}"
    )
    assert "Check idle_factor" in cli("experiment=idle", "jobs=1")[1]
    code, table, _ = cli("experiment=idle", "jobs=1", "silence=idle_factor")
    assert code == 0 and "bias" in table and "Check" not in table
