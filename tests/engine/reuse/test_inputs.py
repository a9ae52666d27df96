"""Files, caches and settings of the process: an old store gives what a fresh one does."""

import functools
import importlib
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import toys
from edits import HEAD, write
from pandas.testing import assert_frame_equal

import simstudy

METHODS = """
def mean(sample): return sample.y.mean()
def spread(sample): return sample.y.std()
"""
DRAW = "def model(rng): return simstudy.Sample(y=rng.choice({}, 5), truth=0)\n"
CACHED = "import functools\n@functools.cache\ndef pool(): return np.loadtxt('pool.txt')\n"
LOADERS = {
    "setup": "def setup(rng): return {'pool': np.loadtxt('pool.txt')}\n"
    + DRAW.format("pool").replace("(rng)", "(rng, pool)"),
    "cache": CACHED + DRAW.format("pool()"),
    "cache filled beforehand": CACHED + "pool()\n" + DRAW.format("pool()"),
    "dict": "D = {}\ndef pool():\n if not D: D[0] = np.loadtxt('pool.txt')\n return D[0]\n"
    + DRAW.format("pool()"),
    "model": DRAW.format("np.loadtxt('pool.txt')"),
}


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)


def pool(last):
    return "\n".join(map(str, [*range(19), last]))


def study(*methods):
    own = vars(importlib.import_module("own"))
    estimators = [own[name] for name in methods]
    parts = {"model": own["model"], "setup": own.get("setup"), "estimators": estimators}
    return simstudy.Study(**parts, measures=["rmse"], reps=30)


@pytest.mark.parametrize("date", [1e9, 4e9])
@pytest.mark.parametrize("loader", LOADERS)
def test_a_file_counts_for_an_estimator_added_later_whatever_its_date(run, loader, date):
    def rerun(files, *methods, **options):
        write(files)
        os.utime("pool.txt", (date, date))
        return run(study(*methods), verify=False, **options).fits()

    rerun({"own.py": HEAD + LOADERS[loader] + METHODS, "pool.txt": pool(4)}, "mean")
    before, files = rerun({}, "mean", "spread"), toys.chunk_files()
    rerun({}, "mean", "spread")
    assert toys.chunk_files() == files
    after = rerun({"pool.txt": pool(500)}, "mean", "spread")
    assert_frame_equal(after, rerun({}, "mean", "spread", runs="fresh"))
    assert not after.equals(before)


@pytest.mark.parametrize("loader", ["cache", "cache filled beforehand", "setup"])
def test_a_notebooks_cache_does_not_outlive_its_file(run, loader):
    write({"own.py": HEAD + LOADERS[loader] + METHODS, "pool.txt": pool(4)})
    same = study("mean")
    before = run(same).fits()
    Path("pool.txt").write_text(pool(500))
    after = run(same).fits()
    write({})
    assert_frame_equal(after, run(study("mean"), runs="fresh").fits())
    assert not after.equals(before)


def test_a_notebooks_dict_that_outlives_its_file_is_reported_and_not_passed_on(run):
    write({"own.py": HEAD + LOADERS["dict"] + METHODS, "pool.txt": pool(4)})
    same = study("mean")
    run(same)
    Path("pool.txt").write_text(pool(500))
    assert "may still hold what it read" in run(same).table(width=300)
    write({})
    assert_frame_equal(
        run(study("mean"), verify=False).fits(), run(study("mean"), runs="fresh").fits()
    )


@pytest.mark.parametrize("path", ["'pool.txt'", "os.path.dirname(__file__) + '/pool.txt'"])
def test_a_run_from_another_directory_hides_no_change(run, monkeypatch, path):
    runs = Path("runs").resolve()
    write({"own.py": HEAD + DRAW.format(f"np.loadtxt({path})") + METHODS, "pool.txt": pool(4)})
    before = run(study("mean"), runs=runs).fits()
    write({"pool.txt": pool(500), "elsewhere/pool.txt": pool(500)})
    monkeypatch.chdir("elsewhere")
    after = run(study("mean"), runs=runs, verify=False).fits()
    assert_frame_equal(after, run(study("mean"), runs="fresh").fits())
    assert not after.equals(before)


def test_a_file_edited_during_a_run_is_reported_and_refitted(run, monkeypatch):
    write({"own.py": HEAD + LOADERS["cache"] + METHODS, "pool.txt": pool(4)})
    with monkeypatch.context() as patch:
        edit = lambda *_: Path("pool.txt").write_text(pool(500))  # noqa: E731
        patch.setattr("simstudy.engine.rounds.progress.Progress.advance", edit)
        assert "pool.txt changed during the run" in run(study("mean")).table(width=300)
    write({})
    assert_frame_equal(
        run(study("mean"), verify=False).fits(), run(study("mean"), runs="fresh").fits()
    )


def test_the_class_of_an_unpickled_object_counts(run):
    code = "import pickle, rule\ndef mean(s): return pickle.loads(b'crule\\nRule\\n.').value\n"
    for value in (1, 2):
        write({"own.py": HEAD + DRAW.format(3) + code, "rule.py": f"class Rule: value = {value}"})
        assert set(run(study("mean"), verify=False).fits()["estimate"]) == {value}


def fixed_design(rng, n):
    return {"x": rng.normal(size=n)}


def shifted_in_one_cell(rng, x):
    return simstudy.Sample(y=x + rng.normal() + (str(len(x)) == os.environ.get("CELL")), truth=0)


@pytest.mark.parametrize("cell", ["2", "27", "51"])
def test_the_check_reaches_every_cell_of_a_study_with_a_setup(run, monkeypatch, cell):
    parts = {"setup": fixed_design, "model": shifted_in_one_cell, "estimators": [toys.mean]}
    wide = simstudy.Study(**parts, design={"n": list(range(2, 52))}, measures=["bias"], reps=2)
    before = run(wide).summary["value"]
    monkeypatch.setenv("CELL", cell)
    moved = run(wide).summary["value"] - before
    assert list(moved) == pytest.approx([float(n == int(cell)) for n in range(2, 52)])


def logarithm(sample):
    if sample.y[1] < 0:
        warnings.warn("negative", stacklevel=1)
    return float(np.isnan(np.log(sample.y[0])))


def test_the_scripts_settings_give_the_same_fits_with_any_number_of_workers(run):
    study = toys.study(estimators=[logarithm], design={}, measures=["estimate"])
    assert run(study).failures.empty
    with np.errstate(all="raise"), warnings.catch_warnings(action="error", category=UserWarning):
        here, there = run(study), run(study, jobs=2, runs="workers")
    assert "FloatingPointError" in here.failures["message"].str.cat()
    assert_frame_equal(here.fits(), there.fits())


def test_a_model_without_a_module_runs(run):
    made = {}
    exec(HEAD + "def model(rng): return simstudy.Sample(y=rng.normal(size=3), truth=0)", made)
    assert made["model"].__module__ in (None, "builtins")
    study = toys.study(model=made["model"], design={})
    assert_frame_equal(run(study, report=True).fits(), run(study, jobs=2, runs="workers").fits())


def test_a_cache_that_the_script_has_filled_is_remarked_on_and_one_that_a_run_filled_is_not(run):
    @functools.cache
    def settings():
        return {"mean": 0}

    def model(rng):
        return simstudy.Sample(y=rng.normal(settings()["mean"]), truth=3)

    study = simstudy.Study(model=model, estimators={"y": lambda sample: sample.y}, reps=10)
    settings()["mean"] = 3
    assert "The cache of settings was filled before the run" in run(study).record.notes[0]
    assert not run(study).record.notes
