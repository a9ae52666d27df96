"""Users' functions: edits refit exactly what they affect, and misbehaviour stays contained."""

import os
import sys
import time
import types
from pathlib import Path

import numpy as np
import pytest
import toys
from pandas.testing import assert_frame_equal

import simstudy
from simstudy.study.hashes.fingerprint import Fingerprint

SOURCE = """
import functools
import numpy as np
from scipy import stats
import simstudy

SHIFT = 1
TABLE = {"w": np.array([1.0, 2.0])}
LAW = stats.t(3)

class Scaler:
    factor: int = 2
    def apply(self, value):
        return value * self.factor + (value in (0, 1))

@functools.cache
def helper(value):
    return value + 10 if value is not None else 0

def make(offset):
    return lambda value: value + offset

closure = make(5)

def first(sample, power=1):
    "A docstring."
    values = [helper(v) ** power for v in sample.y]  # a comment
    return simstudy.Fit(Scaler().apply(closure(sum(values))) + SHIFT + TABLE["w"][0] + LAW.std())

def second(sample):
    return simstudy.Fit(sample.y[0] - 100)
"""


def notebook(source):
    """Functions with no file behind them, as in a notebook."""
    namespace = {"__name__": "notebook_cell"}
    exec(source, namespace)
    return types.SimpleNamespace(**namespace)


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("SHIFT = 1", "SHIFT = 2", True),
        ("[1.0, 2.0]", "[3.0, 2.0]", True),
        ("stats.t(3)", "stats.t(4)", True),
        ("int = 2", "int = 3", True),
        ("value * self", "value / self", True),
        ("value + 10", "value + 11", True),
        ("is not None", "is None", True),
        ("value in", "value not in", True),
        ("class Scaler:", "\n\nclass Scaler:\n    'A docstring.'", False),
        ("make(5)", "make(6)", True),
        ("power=1", "power=2", True),
        ("** power", "* power", True),
        ("- 100", "- 200", False),
        ("A docstring.", "Another.", False),
        ("# a comment", "\n\n", False),
    ],
)
def test_the_fingerprint_sees_what_matters_and_nothing_else(old, new, matters):
    before = Fingerprint(notebook(SOURCE).first).hash
    np.random.normal()
    assert (Fingerprint(notebook(SOURCE.replace(old, new)).first).hash != before) == matters


def test_editing_one_notebook_function_refits_only_it(run):
    def study(source):
        cell = notebook(source)
        return toys.study(estimators=[cell.first, cell.second], design={}, measures=["estimate"])

    before, files = run(study(SOURCE), jobs=2).summary["value"], toys.chunk_files()
    after = run(study(SOURCE.replace("- 100", "- 200")), jobs=2).summary["value"]
    assert list(after - before) == pytest.approx([0, -100])
    assert len({path.name.split("_")[0] for path in toys.chunk_files().keys() - files}) == 1


@pytest.mark.parametrize("top", ["import helpers\n", ""])
def test_an_edited_helper_module_is_noticed_even_by_running_workers(cli, top):
    late = "" if top else "    import helpers\n"
    Path("own.py").write_text(
        f"import simstudy\n{top}def fit(s):\n{late}    return simstudy.Fit(helpers.VALUE)"
    )
    Path("s.yaml").write_text(
        "model: toys.normal\nestimators: [own.fit]\nmeasures: [estimate]\nplots: []"
    )
    for value in (1234, 5678):
        Path("helpers.py").write_text(f"VALUE = {value}" + " " * value)
        sys.modules.pop("helpers", None), sys.modules.pop("own", None)
        _, table, messages = cli("experiment=s", "reps=4", "jobs=2")
        assert str(value) in table, messages


def raises(sample):
    raise ZeroDivisionError("boom")


def vandal(sample):
    sample.y[:] = 0
    np.random.seed(0)
    return simstudy.Fit(np.nan)


def hangs(sample):
    time.sleep(600)


@pytest.mark.parametrize(
    ("misbehave", "status", "message", "options"),
    [
        (raises, "error", "ZeroDivisionError: boom", {}),
        (vandal, "error", "not finite", {}),
        (lambda sample: simstudy.Fit([1, 2]), "error", "estimate has 2 value", {}),
        (lambda sample: (1.0, 0.1), "error", "must return simstudy.Fit", {}),
        (lambda sample: sys.exit(1), "error", "SystemExit", {}),
        (hangs, "timeout", "no result in 1 s", {"time_limit": 1}),
        (lambda sample: os._exit(3), "error", "died with code 3", {"jobs": 2}),
    ],
)
def test_misbehaviour_is_recorded_for_that_fit_alone(run, misbehave, status, message, options):
    study = toys.study(design={}, reps=12)
    good = run(study, runs="good").fits()
    trigger = simstudy.replay(study, 3).sample.y[0]

    def sometimes(sample):
        return misbehave(sample) if sample.y[0] == trigger else toys.mean(sample)

    study.estimators, study.time_limit = [sometimes, *study.estimators], options.get("time_limit")
    results = run(study, jobs=options.get("jobs", 1))
    (failure,) = results.failures.to_dict("records")
    assert (failure["estimator"], failure["status"]) == ("sometimes", status)
    assert (failure["count"], failure["replication"]) == (1, 3)
    assert message in failure["message"]
    assert_frame_equal(results.fits().iloc[12:].reset_index(drop=True), good, check_exact=True)


def test_an_estimator_that_always_fails_stops_the_run_early(run):
    study = toys.study(estimators=[toys.mean, raises], reps=1_000_000)
    with pytest.raises(simstudy.StudyError, match=r"(?s)in raises.*boom.*--replay 0 design.n="):
        run(study)
    assert set(toys.stored_rows()["estimator"]) == {"mean"}
    assert len(toys.stored_rows()) < 1000
    with pytest.raises(ZeroDivisionError):
        simstudy.replay(study, 0, estimator="raises", n=5)


def test_failing_in_one_whole_cell_does_not_stop_the_run(run):
    def needs_rows(sample):
        return simstudy.Fit(sample.y[10])

    summary = run(toys.study(estimators=[needs_rows], measures=["bias"])).summary
    assert list(summary["n_failed"]) == [40, 0]


def test_a_failing_model_names_its_cell_and_replication(run):
    def model(rng, n):
        return toys.normal(rng, n - 6)

    with pytest.raises(
        simstudy.StudyError, match=r"(?s)n = 5: model failed in replication 0.*negative"
    ):
        run(toys.study(model=model))
    assert not Path("runs").exists()


def test_own_contamination_with_a_built_in_model(run):
    def zeros(sample, rows):
        sample.y[:rows] = 0
        return sample

    model = {"_target_": "bernoulli", "n": 10, "p0": 1}
    study = simstudy.Study(
        model=model,
        contamination=zeros,
        design={"rows": [1, 4]},
        estimators=["proportion"],
        measures=["bias"],
        reps=5,
    )
    assert list(run(study).summary["value"]) == pytest.approx([-0.1, -0.4])
