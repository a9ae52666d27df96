"""Stored fits are reused when they are right, refitted when they are not, and the run says why."""

import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toys
from edits import HEAD, write
from pandas.testing import assert_frame_equal

import simstudy


@pytest.fixture
def fit(run, capsys, monkeypatch):
    """Runs one estimator, named `own`; returns the results and what the run said."""
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def fit(estimator="pkg.own.fit", study=None, **options):
        settings = {"estimators": {"own": estimator}, "measures": ["estimate"], "design": {}}
        results = run(toys.study(**settings | (study or {})), **{"quiet": False, **options})
        return results, capsys.readouterr().err

    return fit


def estimator(expression, before="", top=""):
    body = f"def fit(s):\n    {before or 'pass'}\n    return simstudy.Fit({expression})\n"
    return {"pkg/__init__.py": "", "pkg/own.py": f"{HEAD}{top}\n{body}"}


def distribution(version):
    return {
        "site-packages/tool/__init__.py": "VALUE = 1",
        "site-packages/a_tool.dist-info/METADATA": f"Name: a-tool\nVersion: {version}",
        "site-packages/a_tool.dist-info/RECORD": "tool/__init__.py,,",
    }


# One sample in forty takes this branch, and has no extreme estimate, so the check does not see it.
RARE = "if abs(s.y[0] - {y}) < 1e-12: "
STEP = "def step(y):\n    return y + {}"


@pytest.mark.parametrize(
    ("code", "file", "text", "why"),
    [
        (estimator("h.step(s.y[0])", "from . import h"), "pkg/h.py", STEP, "pkg.h.step changed"),
        (
            estimator("getattr(h, 'st' + 'ep')(s.y[0])", top="from pkg import h"),
            "pkg/h.py",
            STEP,
            "pkg.h.step changed",
        ),
        (
            estimator("importlib.import_module('pkg.h').step(s.y[0])"),
            "pkg/h.py",
            STEP,
            "pkg/h.py changed",
        ),
        (estimator("s.y[0] + np.loadtxt('shift.txt')"), "shift.txt", "{}", "shift.txt changed"),
        (
            estimator("s.y[0] + float(os.popen('cat shift.txt').read())"),
            "shift.txt",
            "{}",
            "shift.txt changed",
        ),
        (
            estimator("s.y[0] + float(os.popen('cat shift.*').read())"),
            "shift.txt",
            "{}",
            "its results have changed",
        ),
    ],
)
def test_an_edit_out_of_sight_refits_and_says_why(fit, code, file, text, why):
    write({**code, file: text.format(1)})
    before, _ = fit()
    assert "Nothing to compute" in fit()[1]
    write({file: text.format(101)})
    after, said = fit()
    assert after.summary["value"][0] == pytest.approx(before.summary["value"][0] + 100)
    assert f"own: {why}" in said
    assert "Nothing to compute" in fit()[1]


def test_an_edit_at_the_end_of_a_long_chain_of_helpers_counts(fit):
    chain = "".join(f"def f{i}():\n    return f{i + 1}()\n" for i in range(400))
    for last in (1, 3):
        write(estimator("f0()", top=f"{chain}def f400():\n    return {last}"))
        results, said = fit(verify=False)
        assert results.summary["value"][0] == last
    assert "own: pkg.own.f400 changed" in said


def test_a_helper_named_only_in_a_formula_counts(fit):
    top = "import formulaic, pandas as pd\ndef bend(x):\n    return x + {}"
    call = "formulaic.model_matrix('~ 0 + bend(x)', pd.DataFrame({'x': s.y})).iloc[0, 0]"
    write(estimator(call, top=top.format(1)))
    before, _ = fit(study={"reps": 3})
    write(estimator(call, top=top.format(3)))
    after, said = fit(study={"reps": 3}, verify=False)
    assert after.summary["value"][0] == pytest.approx(before.summary["value"][0] + 2)
    assert "own: pkg.own.bend changed" in said


@pytest.mark.parametrize("options", [{}, {"time_limit": 600}])
def test_a_file_read_on_a_rare_branch_counts(fit, options):
    y = simstudy.replay(toys.study(design={}), 17).sample.y[0]
    code = estimator("s.y[1]", RARE.format(y=y) + "s.y[1] += np.loadtxt('shift.txt')")
    write({**code, "shift.txt": "0"})
    before, _ = fit(study=options)
    write({"shift.txt": "40"})
    assert fit(verify=False)[0].summary["value"][0] == pytest.approx(before.summary["value"][0] + 1)


@pytest.mark.parametrize(
    ("path", "top"),
    [
        ("'pkg/my shift.parquet'", ""),
        ("os.path.join(os.path.dirname(__file__), 'my shift.parquet')", ""),
        ("FILE", "import pathlib; FILE = pathlib.Path('pkg') / 'my shift.parquet'"),
    ],
)
def test_a_named_file_that_c_code_reads_counts(fit, path, top):
    def save(shift):
        pd.DataFrame({"a": [shift]}).to_parquet("pkg/my shift.parquet")
        os.utime("pkg/my shift.parquet", (1e9, 1e9))

    top += "\nimport pyarrow.parquet as pq"
    write(estimator(f"s.y[1] + pq.read_table({path})['a'][0].as_py()", top=top))
    save(0)
    before, _ = fit()
    save(1)
    after, said = fit(verify=False)
    assert after.summary["value"][0] == pytest.approx(before.summary["value"][0] + 1)
    assert "own: pkg/my shift.parquet changed" in said


@pytest.mark.parametrize("loading", ["import tool", "importlib.import_module('tool')"])
def test_a_new_version_of_a_package_imported_late_counts(fit, monkeypatch, loading):
    write(estimator("s.y[0]", loading) | distribution("1.0"))
    monkeypatch.syspath_prepend(Path("site-packages").resolve())
    fit()
    assert "Nothing to compute" in fit()[1]
    write(distribution("1.1"))
    assert "own: tool went from 1.0 to 1.1" in fit()[1]


def test_a_scratch_file_is_not_taken_for_an_input(fit):
    write(estimator("np.loadtxt('scratch.txt')", "np.savetxt('scratch.txt', s.y[:1])"))
    fit()
    assert "Nothing to compute" in fit()[1] and "Nothing to compute" in fit()[1]


def from_environment(sample):
    if sample.y[0] > toys.unseen("FAIL_ABOVE", "inf"):
        raise ValueError("too large")
    return simstudy.Fit(sample.y[1] * toys.unseen("SCALE", 1))


def test_the_check_allows_for_rounding_and_can_be_turned_off(fit, monkeypatch):
    value = fit(from_environment)[0].summary["value"][0]
    monkeypatch.setenv("SCALE", "1.00000000001")
    assert "Nothing to compute" in fit(from_environment)[1]
    monkeypatch.setenv("SCALE", "1.0001")
    assert fit(from_environment, verify=False)[0].summary["value"][0] == value
    assert fit(from_environment)[0].summary["value"][0] == pytest.approx(1.0001 * value, rel=1e-9)


def test_a_refit_spares_the_fits_of_finished_runs_and_outdates_other_cells(fit, monkeypatch):
    wide = {"design": {"n": list(range(2, 30))}, "name": "wide"}
    first, _ = fit(from_environment, wide)
    fits = first.fits()
    monkeypatch.setenv("SCALE", "2")
    fit(from_environment, {"design": {"n": 5}})
    assert_frame_equal(simstudy.load(first.folder).fits(), fits)
    again, _ = fit(from_environment, wide, verify=False)
    assert list(again.fits()["estimate"]) == list(2 * fits["estimate"])


def test_a_cure_for_a_rare_failure_is_noticed(fit, monkeypatch):
    study = {"reps": 500, "design": {"n": [3, 4, 5]}}
    monkeypatch.setenv("FAIL_ABOVE", "3.8")
    assert 0 < fit(from_environment, study)[0].failures["count"].sum() < 10
    monkeypatch.delenv("FAIL_ABOVE")
    assert fit(from_environment, study)[0].failures.empty


def test_other_draws_from_numpy_are_noticed(fit, monkeypatch):
    before, _ = fit(toys.mean)
    monkeypatch.setattr(np.random, "PCG64DXSM", np.random.PCG64)
    after, said = fit(toys.mean)
    assert "its results have changed" in said
    assert_frame_equal(after.fits(), fit(toys.mean, runs="fresh")[0].fits())
    assert after.summary["value"][0] != before.summary["value"][0]


def test_the_check_costs_a_fiftieth_and_none_for_built_ins(fit, monkeypatch, calls):
    def counted(sample):
        sys.calls.append(1)
        return toys.mean(sample)

    study = {"reps": 500, "design": {"n": [3, 4, 5, 6]}}
    fit(counted, study)
    calls.clear()
    assert "Nothing to compute" in fit(counted, study)[1]
    assert len(calls) == 40
    built_in = {"model": {"_target_": "bernoulli", "n": 10, "p0": 0.5}}
    fit("proportion", built_in)
    monkeypatch.setattr("simstudy.engine.reuse.verification.Verifier.check", None)
    assert "Nothing to compute" in fit("proportion", built_in)[1]


@pytest.mark.parametrize(
    ("expression", "top"),
    [
        ("np.random.default_rng().normal()", ""),
        ("RNG.normal()", "RNG = np.random.default_rng()"),
        ("s.y[0], extra={'time': time.perf_counter_ns()}", "import time"),
    ],
)
def test_what_disagrees_with_itself_is_reported_and_not_refitted(fit, expression, top):
    write(estimator(expression, top=top))
    before, _ = fit()
    write({})
    after, said = fit()
    assert "Nothing to compute" in said
    for results in (before, after):
        assert ["unseeded", "own"] in results.checks[["check", "estimator"]].to_numpy().tolist()
    assert_frame_equal(after.fits(), before.fits())


def test_a_setting_of_another_type_is_another_estimator(run):
    def typed(sample, share=1):
        return simstudy.Fit(len(type(share).__name__) + 0 * sample.rng.normal())

    estimators = {str(v): partial(typed, share=v) for v in (1, 1.0, True)}
    study = toys.study(estimators=estimators, design={}, measures=["estimate"])
    assert list(run(study).summary["value"]) == [3, 5, 4]


def test_estimators_that_differ_in_something_unreadable_are_not_taken_for_one(run):
    def reads(sample, values):
        return simstudy.Fit(values[0])

    for order in ("ab", "ba"):
        estimators = {name: partial(reads, values=memoryview(name.encode())) for name in order}
        study = toys.study(estimators=estimators, design={}, measures=["estimate"])
        assert list(run(study).summary["value"]) == list(order.encode())


HARMLESS = """
MEMO = {}
def weight(n):
    if n not in MEMO:
        MEMO[n] = 1 / n
    return MEMO[n]

def fit(sample, start=None):
    total = sample.y.sum() if start is None else start
    return simstudy.Fit(total * weight(len(sample.y)))
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("None):\n", 'None):\n    """A docstring."""\n'),
        ("def fit(", "# A comment.\n\n\ndef fit("),
        ("weight(n):", "weight(n: int) -> float:"),
        ("MEMO = {}", "MEMO = {}\n\n\ndef unused():\n    pass"),
    ],
)
def test_a_harmless_edit_refits_nothing(fit, old, new):
    write({"own.py": HEAD + HARMLESS})
    fit("own.fit")
    assert "Nothing to compute" in fit("own.fit")[1]
    write({"own.py": HEAD + HARMLESS.replace(old, new)})
    assert "Nothing to compute" in fit("own.fit")[1]


def test_neither_a_time_limit_nor_a_change_to_the_framework_refits(fit, monkeypatch):
    fit(toys.mean)
    monkeypatch.setattr(simstudy.Fit, "novelty", lambda self: None, raising=False)
    assert "Nothing to compute" in fit(toys.mean, {"time_limit": 600})[1]


def miss(sample, fit):
    return abs(fit.estimate[0] - 1)


@pytest.mark.parametrize(
    ("function", "study", "why"),
    [
        (toys.jittered, {"losses": [miss]}, "the loss miss was added"),
        (partial(toys.jittered, spread=2), {}, "its settings changed"),
        (toys.jittered, {"seed": 2}, "the seed or a setting of its samples changed"),
        (toys.mean, {}, "its function was jittered"),
    ],
)
def test_every_refit_has_its_reason(fit, function, study, why):
    assert "own:" not in fit(toys.jittered)[1]
    assert f"own: {why}" in fit(function, study)[1]
    assert "own:" not in fit(function, study | {"reps": 50})[1]


def test_a_dry_run_says_why_and_writes_nothing(cli, monkeypatch):
    Path("s.yaml").write_text(
        "model: toys.normal\nestimators: [test_reuse.from_environment]\nreps: 30\nplots: []"
    )
    cli("experiment=s", "jobs=1")
    files = sorted(Path("runs").rglob("*"))
    monkeypatch.setenv("SCALE", "2")
    _, forecast, said = cli("experiment=s", "jobs=1", "--dry-run")
    assert "to compute  30" in forecast and "from_environment: its results have changed" in said
    assert sorted(Path("runs").rglob("*")) == files


def test_keep_is_accepted_only_if_the_check_passes(fit):
    write(estimator("s.y.mean()"))
    before, _ = fit(study={"design": {"n": [3, 4]}})
    write(estimator("s.y.sum() / len(s.y)"))
    after, said = fit(study={"design": {"n": [3, 4]}, "reps": 50}, keep="own")
    assert "own: keeping 80 earlier fits" in said and "Computed 20 fits" in said
    assert_frame_equal(after.fits().query("replication < 40").reset_index(drop=True), before.fits())
    assert "Nothing to compute" in fit(study={"design": {"n": [3, 4]}})[1]
    write(estimator("s.y.max()"))
    changed, said = fit(study={"design": {"n": [3, 4]}}, keep="own")
    assert "keep= is not accepted" in said and "own: pkg.own.fit changed" in said
    assert (changed.summary["value"] > before.summary["value"]).all()


def test_keep_vouches_for_a_file_and_goes_on_watching_it(fit):
    write({**estimator("s.y[0] + np.loadtxt('shift.txt')"), "shift.txt": "1"})
    fit()
    write({"shift.txt": "1.0"})
    assert "Nothing to compute" in fit(keep="own")[1] and "Nothing to compute" in fit()[1]
    write({"shift.txt": "2"})
    assert "shift.txt changed" in fit(verify=False)[1]


@pytest.mark.parametrize("key", ["keep", "refit"])
def test_a_misspelt_estimator_is_refused(fit, key):
    with pytest.raises(simstudy.StudyError, match=f"estimator in {key} 'onw'.*'own'"):
        fit(toys.mean, **{key: "onw"})


def needs_a_file(sample):
    return simstudy.Fit(float(Path(f"{len(sample.y)}.txt").read_text()))


def test_an_error_from_the_surroundings_is_tried_again(fit):
    study = {"design": {"n": [5, 20]}}
    write({"5.txt": "1"})
    assert list(fit(needs_a_file, study)[0].failures["count"]) == [40]
    write({"20.txt": "2"})
    results, said = fit(needs_a_file, study)
    assert "trying 40 failed fits again (FileNotFoundError" in said and "Computed 40 fits" in said
    assert list(results.summary["value"]) == [1, 2]
    Path("5.txt").unlink(), Path("20.txt").unlink()
    results, said = fit(needs_a_file, study)
    assert list(results.summary["value"]) == [1, 2] and "unchecked" in {
        note.code for note in results.record.notes
    }


def test_refit_takes_errors_or_a_name(fit, monkeypatch):
    monkeypatch.setenv("FAIL_ABOVE", "2")
    failed = fit(from_environment)[0].failures["count"][0]
    assert "Nothing to compute" in fit(from_environment)[1]
    monkeypatch.delenv("FAIL_ABOVE")
    results, said = fit(from_environment, refit="errors")
    assert f"Computed {failed} fits" in said
    assert_frame_equal(results.fits(), fit(from_environment, runs="fresh")[0].fits())
    monkeypatch.setenv("SCALE", "0")
    assert fit(from_environment, refit="own", verify=False)[0].summary["value"][0] == 0
    assert fit(from_environment, verify=False)[0].summary["value"][0] == 0


def test_a_timeout_is_tried_again_only_with_more_time(fit, monkeypatch, fake_clock):
    y = simstudy.replay(toys.study(design={}), 1).sample.y[0]
    write(
        estimator(
            "s.y[0]", RARE.format(y=y) + "toys.unseen('SLOW', 0) and toys.hang()", "import toys"
        )
    )
    monkeypatch.setenv("SLOW", "1")
    study = {"reps": 3, "time_limit": 600}
    assert list(fit(study=study)[0].failures["status"]) == ["timeout"]
    monkeypatch.delenv("SLOW")
    assert "Nothing to compute" in fit(study=study, verify=False)[1]
    assert fit(study=study | {"time_limit": None}, verify=False)[0].failures.empty


def rarely_changed(rng):
    y = rng.normal(size=3)
    return simstudy.Sample(y=y + np.array([0, 0, y[0] > 2.5]) * toys.unseen("SCALE", 0))


def test_samples_found_changed_through_one_estimator_are_changed_for_all(run, monkeypatch):
    estimators = {
        "unaware": lambda sample: simstudy.Fit(1000 * sample.y[1] + sample.y[2]),
        "aware": lambda sample: simstudy.Fit(1000 * sample.y[0] + sample.y[2]),
    }
    study = toys.study(model=rarely_changed, estimators=estimators, design={}, reps=400)
    before = run(study).fits()
    monkeypatch.setenv("SCALE", "1")
    after = run(study).fits()
    assert 0 < (after["estimate"] != before["estimate"]).sum() < 20
    assert_frame_equal(after, run(study, runs="fresh").fits())


def test_the_check_takes_other_replications_on_each_run(fit, calls):
    def noted(sample):
        sys.calls.append(sample.y[0])
        return toys.mean(sample)

    fit(noted, {"reps": 1000})
    picks = []
    for _ in range(2):
        calls.clear()
        fit(noted, {"reps": 1000})
        picks.append(set(calls))
    assert len(picks[0] - picks[1]) > 5


def test_keep_compares_all_that_a_fit_holds(fit):
    write(estimator("s.y.mean()"))
    fit()
    write(estimator("s.y.mean(), statistic=s.y[0]"))
    results, said = fit(keep="own")
    assert "keep= is not accepted" in said and results.fits()["statistic"].notna().all()


def test_a_refit_names_the_step_that_changed(fit):
    for shift in (1, 2):
        model = "def model(rng): return simstudy.Sample(rng.random(3) + K)"
        write({"m.py": f"{HEAD}K = {shift}\n{model}"})
        said = fit(toys.mean, {"model": "m.model"})[1]
    assert "own: m.K changed in the model" in said
