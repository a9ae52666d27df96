"""What the checks add to a run, in CPU time.

The stored fits are summarised in turn with the checks and without. The difference is set against
the first run in this process, which has neither Python's start nor a report to dilute it.
"""

import time
from contextlib import nullcontext
from dataclasses import replace
from statistics import median
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

import simstudy
from simstudy import Fit, Sample, Study
from simstudy.api import job
from simstudy.measures.checks.audit import Audit

_REPEATS = 5


def model(rng: np.random.Generator, n: int, shift: float) -> Sample:
    return Sample(y=rng.normal(shift, size=n), truth=shift)


def mean(sample: Sample) -> Fit:
    return Fit(sample.y.mean(), se=sample.y.std(ddof=1) / len(sample.y) ** 0.5)


def midrange(sample: Sample) -> Fit:
    return Fit((sample.y.min() + sample.y.max()) / 2)


def _seconds_to_summarise(arguments: tuple, checked: bool) -> float:
    unchecked = patch.multiple(Audit, watch=lambda _, cells: cells, findings=lambda _, rows: [])
    with nullcontext() if checked else unchecked:
        began = time.process_time()
        job.make_record(*arguments)
        return time.process_time() - began


def _show(name: str, study: Study) -> None:
    with TemporaryDirectory() as runs:
        with patch.object(job, "make_record", wraps=job.make_record) as spy:
            began = time.process_time()
            simstudy.run(study, jobs=1, runs=runs, report=False, quiet=True)
            whole, arguments = time.process_time() - began, spy.call_args.args
        added = median(
            _seconds_to_summarise(arguments, True) - _seconds_to_summarise(arguments, False)
            for _ in range(_REPEATS)
        )
    print(f"{name}: {added:.3f} s of {whole:.2f} s, {added / (whole - added):.1%} more", flush=True)


def main() -> None:
    methods = [mean, midrange]
    small = Study(model=model, estimators=methods, design={"n": [20, 100], "shift": [0, 1]})
    many = Study(
        model=model,
        estimators=methods,
        design={"n": list(range(10, 110)), "shift": list(range(100))},
        measures=["bias", "mse"],
        reps=5,
    )
    table5 = simstudy.experiment("gervini_table5")
    with TemporaryDirectory() as runs:  # so that imports and compiling are not counted
        simstudy.run(replace(table5, reps=5), jobs=1, runs=runs, report=False, quiet=True)
    _show("4 cells", small)
    _show("Table 5", table5)
    _show("10,000 cells", many)


if __name__ == "__main__":
    main()
