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
_SHORTCUTS = {
    "plots in copies of the process": (None, "simstudy.report.figures", "share_out"),
    "a small font": (1, "simstudy.report.fonts", "use_small_font"),
}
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


def shortcuts(repeats: int = 9) -> None:
    """What each of the report's two shortcuts saves of a first run. The font's is on one core."""
    for name, (jobs, module, function) in _SHORTCUTS.items():
        script = _SCRIPT.replace("run(study)", f"run(study, jobs={jobs}, report=False)")
        report = f"write_report_if_stale(simstudy.load('runs/study'), {jobs})"
        script += f"from simstudy.api.folder import write_report_if_stale\nimport {module} as own\n"
        seconds: dict[str, list[float]] = {"": [], f"own.{function} = lambda *_: None\n": []}
        for switch in [*seconds] * repeats:
            with TemporaryDirectory() as folder:
                words = [sys.executable, "-c", script + switch + report]
                elapsed, done = timed(
                    partial(subprocess.run, words, cwd=folder, capture_output=True)
                )
            check(done.returncode == 0, done.stderr.decode())
            seconds[switch].append(elapsed)
        with_it, without = map(median, seconds.values())
        print(f"{name}: {with_it:.2f} s against {without:.2f} s, {1 - with_it / without:.0%} saved")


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
