"""The edit-and-run loop: a short script with its report, from Python's start to its end.

To compare with another version, name the Python that has it:

    python -m benchmarks.small_study ../release/.venv/bin/python
"""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.timing import check, timed

_SCRIPT = """
import numpy as np
import simstudy
from simstudy import Fit, Sample, Study

def model(rng, n, df):
    return Sample(y=rng.standard_t(df, n), truth=0.0)

def mean(sample):
    y = sample.y
    return Fit(y.mean(), se=y.std(ddof=1) / len(y) ** 0.5, df=len(y) - 1)

def winsorised(sample):
    y = sample.y.clip(-2.0, 2.0)
    return Fit(y.mean(), se=y.std(ddof=1) / len(y) ** 0.5, df=len(y) - 1)

study = Study(
    title="Location",
    model=model,
    estimators=[mean, winsorised],
    design={"n": [20, 100], "df": [3, 30]},
    measures=["bias", "rmse", "coverage"],
    reps=1000,
)
print(simstudy.run(study))
"""
# Each run's edit of the script, on top of those before it.
_RUNS = {
    "first run": ("", ""),
    "a method edited": ("2.0", "1.5"),
    "the title edited": ("Location", "Centre"),
    "no edit": ("", ""),
}
_TABLE5 = """
import simstudy
study = simstudy.experiment("gervini_table5")
print(simstudy.run(study))
"""
_MANY_CELLS = _SCRIPT.replace("reps=1000", "reps=5").replace(
    '[20, 100], "df": [3, 30]', 'list(range(10, 60)), "df": list(range(3, 53))'
)
_ALL_PAPERS = """
from simstudy.cli.main import main
main(["reproduce-all", "reps=100", "jobs=1"])
"""
# For each: the script, and the function that is switched off.
_SHORTCUTS = {
    "plots in copies of the process": (_SCRIPT, "simstudy.report.forks", "_fork"),
    "matplotlib loaded meanwhile": (_SCRIPT, "simstudy.report.forks", "standing_by"),
    "fewer collections of garbage": (_SCRIPT, "gc", "set_threshold"),
    "the same in 2,500 cells": (_MANY_CELLS, "gc", "set_threshold"),
    "a small font": (_SCRIPT, "simstudy.report.fonts", "use_small_font"),
    "the same in all papers": (_ALL_PAPERS, "simstudy.report.fonts", "use_small_font"),
}
_IN_PLACE_OF = {"_fork": "os.stat('')"}  # an OSError, as when there is no room for a process
_REPEATS = 5
# A comparison of whole programs, so as a user would run them: with all threads, and from bytecode.
_UNUSUAL = ("_NUM_THREADS", "PYTHONDONTWRITEBYTECODE")
_ENVIRONMENT = {key: text for key, text in os.environ.items() if not key.endswith(_UNUSUAL)}


def _seconds(python: str, bytecode: str) -> list[float]:
    seconds, script = [], _SCRIPT
    with TemporaryDirectory() as folder:
        environment = _ENVIRONMENT | {"PYTHONPYCACHEPREFIX": bytecode}
        run = partial(subprocess.run, cwd=folder, env=environment, capture_output=True)
        for edit in _RUNS.values():
            script = script.replace(*edit)
            Path(folder, "study.py").write_text(script)
            elapsed, done = timed(partial(run, [python, "study.py"]))
            check(done.returncode == 0, done.stderr.decode())
            for plots in Path(folder).glob("runs/*/plots"):
                check(len(list(plots.glob("*.p[nd][gf]"))) >= 8, "some plots are missing")
            seconds.append(elapsed)
    return seconds


def _ratio(first: str, second: str, repeats: int) -> float:
    """Of two programs' times in an empty folder: the median over pairs of runs."""

    def seconds(program: str) -> float:
        with TemporaryDirectory() as folder:
            run = partial(subprocess.run, cwd=folder, env=_ENVIRONMENT, capture_output=True)
            elapsed, done = timed(partial(run, [sys.executable, "-c", program]))
        check(done.returncode == 0, done.stderr.decode())
        return elapsed

    return median(seconds(first) / seconds(second) for _ in range(repeats))


def default_jobs(repeats: int = 9) -> None:
    for name, script in ("the small study", _SCRIPT), ("Table 5", _TABLE5):
        for report in (True, False):
            own = script.replace("run(study)", f"run(study, jobs=None, report={report})")
            ratio = _ratio(own, own.replace("jobs=None", "jobs=1"), repeats)
            print(f"{name}, report={report}: {ratio:.2f} of the time with jobs=1", flush=True)


def shortcuts(repeats: int = 9) -> None:
    """What each shortcut saves of a first run."""
    for name, (script, module, function) in _SHORTCUTS.items():
        start = f"import contextlib, os, {module} as own\n"
        nothing = _IN_PLACE_OF.get(function, "contextlib.nullcontext()")
        without = f"{start}own.{function} = lambda *_: {nothing}{script}"
        ratio = _ratio(start + script, without, 1 if script is _ALL_PAPERS else repeats)
        print(f"{name}: {1 - ratio:.0%} saved", flush=True)


def main(other: str | None = None, repeats: int = _REPEATS) -> None:
    """The versions take turns, so that a change in the machine's speed falls on both."""
    pythons = [sys.executable, *([str(Path(other).absolute())] if other else [])]
    with TemporaryDirectory() as bytecode:  # which a first round fills, and so does not count
        _, *rounds = [[_seconds(own, bytecode) for own in pythons] for _ in range(repeats + 1)]
    for number, name in enumerate(_RUNS):
        ours, *others = (median(each[i][number] for each in rounds) for i in range(len(pythons)))
        against = "".join(f"; the other {own:.2f} s, {own / ours:.2f} times" for own in others)
        print(f"{name}: {ours:.2f} s{against}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
