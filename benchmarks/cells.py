"""What a cell costs, apart from its fits: a design of 10,000 cells with a few replications each.

To compare with another version, name the Python that has it, as for `small_study`.
"""

import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import check

_CODE = """
import simstudy

def model(rng, n, shift):
    return simstudy.Sample(y=rng.normal(shift, size=n), truth=shift)

def mean(sample):
    return simstudy.Fit(sample.y.mean())

def midrange(sample):
    return simstudy.Fit((sample.y.min() + sample.y.max()) / 2)
"""
_STUDY = f"""
model: methods.model
estimators: [methods.mean, methods.midrange]
design: {{n: {list(range(10, 110))}, shift: {list(range(100))}}}
measures: [bias, mse]
reps: 5
"""


def _cpu_seconds(python: str, folder: str) -> float:
    """Of the whole command in one process, start-up and report included."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    words = [python, "-m", "simstudy", "experiment=study", "jobs=1"]
    done = subprocess.run(words, cwd=folder, capture_output=True)
    check(done.returncode == 0, done.stderr.decode())
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(*others: str) -> None:
    for python in (sys.executable, *(str(Path(other).absolute()) for other in others)):
        with TemporaryDirectory() as folder:
            Path(folder, "methods.py").write_text(_CODE)
            Path(folder, "study.yaml").write_text(_STUDY)
            first, *again = (_cpu_seconds(python, folder) for _ in range(4))
        whose = "10,000 cells" if python == sys.executable else "the other"
        print(f"{whose}, CPU: first run {first:.1f} s, rerun {min(again):.1f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
