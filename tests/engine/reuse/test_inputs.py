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


@pytest.mark.parametrize("loader", ["cache", "dict", "setup"])
def test_a_notebooks_cache_does_not_outlive_its_file(run, loader):
    write({"own.py": HEAD + LOADERS[loader] + METHODS, "pool.txt": pool(4)})
    same = study("mean")
    before = run(same).fits()
    Path("pool.txt").write_text(pool(500))
    after = run(same).fits()
    write({})
    assert_frame_equal(after, run(study("mean"), runs="fresh").fits())
    assert not after.equals(before)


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
    return simstudy.Sample(y=x + rng.normal() + (len(x) == toys.unseen("CELL", 0)), truth=0)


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


@pytest.mark.parametrize("options", [{"maxsize": None}, {"maxsize": 4, "typed": True}])
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_study_gets_what_the_script_got_from_a_cache_and_leaves_it_alone(run, options, jobs):
    @functools.lru_cache(**options)
    def design(*given, **named):
        return np.random.default_rng().normal()

    def model(rng):
        values = design(), design(1), design(1, "a", b=2.0), design(b=(1, 2), c=None)
        return simstudy.Sample(y=sum(values), truth=truth)

    truth = 0
    truth = model(None).y
    study = simstudy.Study(model=model, estimators={"y": lambda sample: sample.y}, reps=10)
    assert set(run(study, jobs=jobs).fits()["estimate"]) == {truth}
    assert design.cache_info().misses == 4


READS = {
    "variable": ("float(os.environ.get('PENALTY', 0))", {"PENALTY": "9"}, {}),
    "computed variable": ("len(os.getenv('penalty'.upper(), ''))", {"PENALTY": "9"}, {}),
    "tested variable": ("('PENALTY' in os.environ)", {"PENALTY": "9"}, {}),
    "glob": ("len(glob.glob('sites/*.txt'))", {}, {"sites/b.txt": ""}),
    "deep glob": ("len(list(Path().rglob('b.txt')))", {}, {"sites/more/b.txt": ""}),
    "glob of a path": ("len(list(Path('sites').glob('*')))", {}, {"sites/b.txt": ""}),
    "listdir": ("len(os.listdir('sites'))", {}, {"sites/b.txt": ""}),
    "iterdir": ("len(list(Path('sites').iterdir()))", {}, {"sites/b.txt": ""}),
    "walk": ("sum(len(f) for *_, f in os.walk('sites'))", {}, {"sites/more/b.txt": ""}),
    "exists": ("os.path.exists('b.txt')", {}, {"b.txt": ""}),
    "is_file": ("Path('b.txt').is_file()", {}, {"b.txt": ""}),
    "fallback": ("or_zero(lambda: len(open('b.txt').read()))", {}, {"b.txt": "1"}),
    "a library's fallback": ("or_zero(lambda: np.loadtxt('b.txt'))", {}, {"b.txt": "1"}),
}
OR_ZERO = """
import glob, sys
from pathlib import Path
def or_zero(read):
    try:
        return read()
    except OSError:
        return 0
"""


@pytest.mark.parametrize("name", READS)
def test_what_fitting_reads_is_an_input(run, monkeypatch, name):
    expression, variables, files = READS[name]
    code = f"def mean(s): return s.y.mean() + {expression}"
    write({"own.py": HEAD + OR_ZERO + DRAW.format(9) + code, "sites/a.txt": ""})
    before, stored = run(study("mean")).fits(), toys.chunk_files()
    write({"unrelated.txt": ""})
    monkeypatch.setenv("UNRELATED", "1")
    run(study("mean"))
    assert toys.chunk_files() == stored
    write(files)
    for variable in variables.items():
        monkeypatch.setenv(*variable)
    after = run(study("mean"), verify=False).fits()
    assert_frame_equal(after, run(study("mean"), runs="fresh").fits())
    assert not after.equals(before)


def test_a_copy_of_the_environment_is_no_input_and_no_value_is_stored(run, monkeypatch):
    code = "def mean(s): return len(os.environ['KEY']) + 0 * len({**os.environ, 'A': 'b'})"
    write({"own.py": HEAD + DRAW.format(9) + code})
    monkeypatch.setenv("KEY", "not-for-print")
    monkeypatch.setenv("OTHER", "1")
    run(study("mean"))
    stored = toys.chunk_files()
    monkeypatch.setenv("OTHER", "2")
    run(study("mean"))
    assert toys.chunk_files() == stored
    assert not any(b"not-for-print" in path.read_bytes() for path in stored)


def test_the_command_line_is_an_input_of_code_that_reads_it(run, monkeypatch):
    write({"own.py": HEAD + OR_ZERO + DRAW.format(9) + "def mean(s): return float(sys.argv[1])"})
    for value in (1, 2):
        monkeypatch.setattr(sys, "argv", ["study.py", str(value)])
        assert set(run(study("mean"), verify=False, jobs=2).fits()["estimate"]) == {value}


def test_a_large_file_goes_by_its_content(run):
    write({"own.py": HEAD + DRAW.format(9) + "def mean(s): return open('big', 'rb').read(1)[0]"})
    for value in (1, 2):
        with Path("big").open("wb") as file:
            file.write(bytes([value]))
            file.truncate(60_000_000)
        os.utime("big", (1e9, 1e9))
        assert set(run(study("mean"), verify=False).fits()["estimate"]) == {value}
