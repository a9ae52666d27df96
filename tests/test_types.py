"""What a type checker knows of simstudy in a user's script."""

import inspect
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import simstudy
from simstudy.core.sections import Failures, Layout, Published
from simstudy.study import description
from simstudy.study.description import Limits, Precision

ROOT = Path(__file__).parents[1]

# A comment gives what mypy must say of its line. Of every other line it must say nothing.
SCRIPT = """
from functools import partial

import numpy as np

import simstudy
from simstudy import Fit, Sample, Study


def normal(rng: np.random.Generator, n: int) -> Sample:
    return Sample(y=rng.normal(size=n), truth=0)


def mean(sample: Sample, trim: float = 0) -> Fit:
    reveal_type(sample.rng)  # Generator
    return Fit(sample.y.mean(), se=1.0, reject=True, extra={"look": "second"})


@simstudy.vectorised
def means(samples: Sample, trim: float = 0) -> Fit:
    return Fit(samples.y.mean(axis=1))


study = Study(
    model=normal,
    design={"n": [10, 20]},
    contamination={"_target_": "gross_errors", "shift": 5},
    estimators={"a": partial(mean, trim=0.1), "b": "ols", "c": means},
    measures={"power": {"null_value": -0.3}},
    failures={"rule": "drop", "fallback": {"a": "b"}},
    precision={"measure": "power", "mcse": 0.01},
    plots=["lines"],
)
Study(model="linear", design=[{"n": 10}], estimators=[mean, means, simstudy.estimators.mm])
results = simstudy.run(study)
reveal_type(results.plot("lines"))  # Figure
reveal_type(simstudy.load("runs/study"))  # Results
reveal_type(results.table("latex"))  # str
simstudy.runn(study)  # has no attribute "runn"
Study(model=3, estimators=[mean])  # "model"
Study(model=normal, estimators=[mean], contamination=0.1)  # "contamination"
Study(model=normal, estimators=[mean], reps="many")  # "reps"
Study(model=normal, estimators=[mean], failures={"rule": "ignore"})  # "rule"
Study(model=normal, estimators=[mean], precision={"mcse": 0.1})  # "precision"
Study(model=normal, estimators=[mean], table={"row": ["n"]})  # "row"
means(normal(np.random.default_rng(), 3), trim="much")  # "trim"
"""


def test_a_type_checker_accepts_a_sound_script_and_names_each_slip():
    pytest.importorskip("mypy")
    script = Path("script.py").resolve()
    script.write_text(SCRIPT)
    # From the root, where linting has already filled mypy's cache.
    command = [sys.executable, "-m", "mypy", script]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    said = {}
    for line, message in re.findall(r"script\.py:(\d+): (.*)", output):
        said[int(line)] = said.get(int(line), "") + message
    lines = enumerate(SCRIPT.splitlines(), start=1)
    expected = {number: line.split("  # ")[1] for number, line in lines if "  # " in line}
    assert said.keys() == expected.keys(), output
    assert all(words in said[number] for number, words in expected.items()), output


@pytest.mark.parametrize(
    ("keys", "section"),
    [
        (description.FailuresKeys, Failures),
        (description.PrecisionKeys, Precision),
        (description.LimitsKeys, Limits),
        (description.TableKeys, Layout),
        (description.PublishedKeys, Published),
    ],
)
def test_an_editor_offers_the_keys_that_a_run_reads(keys, section):
    filled_by_the_run = {"printed"} if section is Published else set()
    assert set(keys.__annotations__) == {f.name for f in fields(section)} - filled_by_the_run


def test_a_vectorised_function_keeps_its_signature_and_docstring():
    def trimmed(samples, trim: float = 0.2):
        """A trimmed mean."""

    wrapped = simstudy.vectorised(trimmed)
    assert inspect.signature(wrapped) == inspect.signature(trimmed)
    assert inspect.getdoc(wrapped) == "A trimmed mean."
