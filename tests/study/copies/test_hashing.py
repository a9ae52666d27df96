"""Edits to users' functions refit exactly what they affect."""

import sys
import types
from pathlib import Path

import numpy as np
import pytest
import toys

from simstudy import contamination, estimators, losses, models
from simstudy.study.copies.hashing import hashed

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
def test_the_hash_sees_what_matters_and_nothing_else(old, new, matters):
    before = hashed(notebook(SOURCE).first, {}).hash
    np.random.normal()
    assert (hashed(notebook(SOURCE.replace(old, new)).first, {}).hash != before) == matters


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


def test_nothing_of_a_built_in_is_left_out_of_its_hash():
    for module in (estimators, models, contamination, losses):
        for name in module.__all__:
            assert not hashed(getattr(module, name), {}).left, name
