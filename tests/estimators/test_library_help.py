"""What an editor, `help` and the manual tell a user about the built-in functions."""

import inspect
import pydoc
import re
from pathlib import Path

import pytest

from simstudy import contamination, estimators, losses, models

PAGE = (Path(__file__).parents[2] / "docs" / "estimators.md").read_text("utf-8")
OF_EVERY_CALL = {"x", "y", "formula", "data", "intercept", "seed"}
MODULES = (estimators, models, contamination, losses)


def test_an_estimator_shows_its_data_and_its_own_options():
    parameters = inspect.signature(estimators.wemel).parameters
    assert list(parameters)[:4] == ["x", "y", "formula", "data"]
    assert parameters["delta"].default == 0.01 and parameters["delta"].annotation is float
    assert "samples" not in parameters and "options" not in parameters
    assert re.search(r"wemel\(.*data.*delta", pydoc.plain(pydoc.render_doc(estimators.wemel)), re.S)


@pytest.mark.parametrize(
    ("module", "name"), [(module, name) for module in MODULES for name in module.__all__]
)
def test_each_has_its_options_and_an_example_in_its_docstring(module, name):
    function = getattr(module, name)
    options = set(inspect.signature(function).parameters)
    text = inspect.getdoc(function)
    headings = ", ".join(re.findall(r"^    ([\w, ]+): ", text, re.M)).split(", ")
    assert options - set(headings) <= (OF_EVERY_CALL if module is estimators else set())
    assert ">>>" in text
    assert module is losses or f"`{name}`" in PAGE


def test_the_study_at_the_top_of_the_page_runs(cli):
    Path("outliers.yaml").write_text(re.search(r"```yaml\n(.*?)```", PAGE, re.S)[1])
    code, output, _ = cli("experiment=outliers", "reps=5", "jobs=1", "plots=[]")
    assert code == 0 and "huber" in output
