"""Users' numba helpers, and the page that shows the ways to speed."""

import numba
import numba.experimental
import numpy as np
import toys
from pandas.testing import assert_frame_equal

import simstudy
from simstudy import Study, vectorised
from simstudy.engine import jit
from simstudy.engine.workers import watchdog

CELL = """
import sys, numba, numpy as np
from numba.extending import overload, register_jitable

def zero(): ...

@overload(zero)
def slow_to_compile():
    vars(sys).get("calls", []).append(1)
    return lambda: 0.0

@register_jitable
def noise():
    return np.random.normal()

@numba.njit
def noisy(y):
    return y + zero() + noise()

def estimator(sample):
    return noisy(sample.y[0])
"""


def test_a_notebooks_helper_draws_the_same_in_any_process_and_compiles_off_the_clock(
    run, monkeypatch, fake_clock, calls
):
    cell = {"__name__": "__main__"}
    exec(CELL, cell)
    # Compiling seems to take 1,000 seconds, here and then in the child.
    monkeypatch.setattr(jit, "perf_counter", lambda: 1000.0 * len(calls))
    reply, replies = watchdog._Child.reply, []  # noqa: SLF001

    def slow_reply(*given):
        if replies[-1:] == ["compiling"]:
            fake_clock.write_text(fake_clock.read_text() + ".")
        replies.append(reply(*given))
        return replies[-1]

    monkeypatch.setattr("simstudy.engine.workers.watchdog._Child.reply", slow_reply)
    study = Study(model=toys.normal, estimators=[cell["estimator"]], measures=["seconds"], reps=20)
    here = run(study)
    assert calls and here.summary["value"].item() == 0
    assert here.fits()["estimate"].is_unique
    study.time_limit = 600
    assert_frame_equal(run(study, runs="child").fits(), here.fits(), check_exact=True)
    assert "compiling" in replies


def test_drawing_in_compiled_code_is_not_taken_for_a_forgotten_axis(run):
    noise = numba.njit(lambda: np.random.normal())
    noisy = vectorised(lambda sample: sample.y[:, 0] + [noise() for _ in sample.y])
    study = Study(model=toys.normal, estimators={"noisy": noisy}, reps=16)
    assert run(study).fits()["estimate"][9] == simstudy.replay(study, 9).fits["noisy"].estimate[0]


def test_a_notebooks_jitclass_reaches_the_workers(run):
    @numba.experimental.jitclass([])
    class Seven:
        def __init__(self):
            pass

        def value(self):
            return 7

    study = Study(model=toys.normal, estimators={"it": lambda s: Seven().value()}, reps=2)
    assert list(run(study, jobs=2).fits()["estimate"]) == [7, 7]
