"""Whatever works in one process works in many."""

import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import numpy as np
import psutil
import pytest
import toys
from joblib import Parallel, delayed

import simstudy
from simstudy.engine.workers.pool import Backend, Pool
from simstudy.study.copies.parcels import pack

# Each `case_` function is called in this process and in a worker that lacks the files.
CASES = """
import functools, importlib, threading
import numba
import numpy as np
import patsy
from own import helpers

DATA = {"x": np.arange(1.0, 5.0)}
KNOTS = np.array([2.0, 3.0])
LOCK = threading.Lock()
TERM, KIND = "hinge(x, KNOTS[1])", "double"

def bend(x): return x ** 3
def hinge(x, knot): return np.maximum(x - knot, 0)
def double(x): return 2 * x
def fit_triple(x): return 3 * x

@numba.njit("f8(f8)")
def compiled(x): return helpers.compiled(x) + 1

@functools.cache
def remembered(): return patsy.dmatrices("x ~ bend(x)", DATA)[1].sum()

class Method:
    formula = "x ~ bend(x)"
    def __call__(self): return patsy.dmatrices(self.formula, DATA)[1].sum()

def case_library_in_formula(): return patsy.dmatrices("x ~ np.log(x)", DATA)[1].sum()
def case_helper_in_formula(): return patsy.dmatrix("bend(x) + helpers.shift(x)", DATA).sum()
def case_term_in_variable(): return patsy.dmatrices(f"x ~ {TERM}", DATA)[1].sum()
def case_name_in_variable(): return patsy.dmatrices(f"x ~ {KIND}(x)", DATA)[1].sum()
def case_built_name(): return globals()["fit_" + "triple".lower()](2)
def case_getattr(): return getattr(helpers, "sh" + "IFT".lower())(1)
def case_import_by_name(): return importlib.import_module("own.late").VALUE
def case_relative_import(): return helpers.relative()
def case_numba(): return compiled(2.0)
def case_cached(): return remembered()
def case_object(): return Method()()

def case_lock():
    with LOCK:
        return 1

def case_module_state():
    helpers.set_scale(7)
    return helpers.SCALE
"""
HELPERS = """
import numba, sqlite3
OFFSET = SCALE = 1
UNUSED = sqlite3.connect(":memory:")

def shift(x): return x + OFFSET

def set_scale(value):
    global SCALE
    SCALE = value

def relative():
    from . import late
    from .late import VALUE
    return late.VALUE + VALUE

@numba.njit
def compiled(x): return x * x
"""


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(dedent(text))
    sys.path.insert(0, str(Path.cwd()))


def notebook(text):
    namespace = {"__name__": "__main__"}
    exec(dedent(text), namespace)
    return namespace


def call(parcel):
    with (copy := parcel.copy()).in_use():
        return np.asarray(copy.value()).tolist()


def in_a_worker(parcels):
    pool = Pool(2, Backend())
    return [result for parcel in parcels for result in pool.map(call, [parcel], small=False)]


def test_a_worker_finds_whatever_the_code_looks_up():
    files = {"own/__init__.py": "", "own/helpers.py": HELPERS, "own/late.py": "VALUE = 5"}
    write({**files, "own/cases.py": CASES})
    importlib.import_module("own.late")
    importlib.import_module("own.helpers").OFFSET = 100  # as a script may
    cases = [
        function
        for namespace in (vars(importlib.import_module("own.cases")), notebook(CASES))
        for name, function in namespace.items()
        if name.startswith("case_")
    ]
    parcels = [pack(case) for case in cases]
    shutil.rmtree("own")
    assert len(cases) == 26
    assert in_a_worker(parcels) == [float(case()) for case in cases]


def test_a_value_that_cannot_be_copied_is_imported_or_named():
    text = """
        import sqlite3
        TABLE, SHIFT = sqlite3.connect(":memory:"), 0
        def query(): return TABLE.execute("select 40").fetchone()[0] + SHIFT
    """
    write({"database.py": text})
    database = importlib.import_module("database")
    database.SHIFT = 2
    through_module = lambda: database.TABLE.execute("select 1").fetchone()[0]  # noqa: E731
    assert in_a_worker([pack(database.query), pack(through_module)]) == [42, 1]
    stranded = pack(notebook(text)["query"])
    assert "the variable 'TABLE'" in stranded.obstacle and call(stranded) == 40


def test_a_notebooks_other_data_stays_behind():
    cells = notebook("""
        import numpy as np
        sample = results = np.zeros(100_000)
        def fit(sample):
            "Gives results for a sample."
            results = sample.y
            return results
    """)
    assert len(pack(cells["fit"]).data) < 5000


def test_workers_follow_the_folder_and_environment_and_keep_caches_for_one_run(monkeypatch):
    cells = notebook("""
        import functools, os, uuid
        def where(): return os.getcwd(), os.environ["SETTING"]
        @functools.cache
        def slow(): return uuid.uuid4()
    """)
    for name in ("first", "second"):
        Path(name).mkdir()
        monkeypatch.chdir(name)
        monkeypatch.setenv("SETTING", name)
        assert in_a_worker([pack(cells["where"])]) == [[str(Path.cwd()), name]]
    one_run = set(in_a_worker([pack(cells["slow"])] * 6))
    assert len(one_run) <= 2  # one for each worker
    assert one_run.isdisjoint(in_a_worker([pack(cells["slow"])]))


@pytest.mark.parametrize("options", [{}, {"prefer": "threads"}])
def test_nested_joblib_draws_from_the_fits_stream(run, options):
    def nested(sample):
        state = np.random.get_state()
        draws = Parallel(2, **options)(delayed(lambda: np.random.normal())() for _ in range(4))
        np.random.set_state(state)
        return simstudy.Fit(np.abs(draws - np.random.normal(size=4)).max())

    assert list(run(toys.study(estimators=[nested], reps=2)).fits()["estimate"]) == [0] * 4


def test_a_guarded_fit_has_one_thread_and_a_timeout_ends_subprocesses(run, monkeypatch, fake_clock):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")

    second = simstudy.replay(toys.study(design={}), 1).sample.y[0]

    def calls_out(sample):
        if sample.y[0] == second:
            return simstudy.Fit(float(os.environ["OPENBLAS_NUM_THREADS"]))
        detached = subprocess.Popen(["sleep", "600"], start_new_session=True)
        orphan = subprocess.check_output("sleep 600 >/dev/null & echo $!", shell=True, text=True)
        Path("pids").write_text(f"{detached.pid} {orphan}")
        toys.hang()

    fits = run(toys.study(estimators=[calls_out], design={}, reps=2, time_limit=600)).fits()
    assert list(fits["status"]) == ["timeout", "ok"]
    assert fits["estimate"].iloc[1] == 1
    started = [int(pid) for pid in Path("pids").read_text().split()]
    alive = [p for p in psutil.process_iter(["status"]) if p.pid in started]
    assert all(process.info["status"] == psutil.STATUS_ZOMBIE for process in alive)


def test_attributes_set_on_a_wrapper_reach_the_workers(run):
    cell = {"__name__": "__main__"}
    source = """
import functools, simstudy
@functools.cache
def helper(): return helper.c
@simstudy.vectorised
def fit(sample): return 0 * sample.y[:, 0] + helper() + fit.c
helper.c, fit.c = 1, 2
"""
    exec(source, cell)
    fits = run(toys.study(estimators=[cell["fit"]], design={}, reps=4), jobs=2).fits()
    assert list(fits["estimate"]) == [3] * 4
