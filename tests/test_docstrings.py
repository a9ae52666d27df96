"""`help` explains every public name. The examples themselves run as doctests."""

import inspect
import pydoc
import re
from pathlib import Path

import pytest

import simstudy
from simstudy import contamination, estimators, losses, models
from simstudy.measures import performance

DOCS = Path(__file__).parents[1] / "docs"
MODULES = (simstudy, performance, estimators, models, contamination, losses)
PUBLIC = [(module, name) for module in MODULES for name in module.__all__] + [
    (simstudy.Results, name)
    for name, member in vars(simstudy.Results).items()
    if not name.startswith("_") and inspect.isfunction(member)
    if ":meta private:" not in member.__doc__
]
PAGES = {performance: "measures.md"} | dict.fromkeys(
    (estimators, models, contamination), "estimators.md"
)
EXPLAINED_ELSEWHERE = {
    simstudy.Results: {"self"},
    performance: {"fits"},
    estimators: {"x", "y", "formula", "data", "intercept", "seed"},
}


@pytest.mark.parametrize(("owner", "name"), PUBLIC, ids=lambda own: getattr(own, "__name__", own))
def test_each_has_its_arguments_and_an_example(owner, name):
    text = inspect.getdoc(function := getattr(owner, name))
    assert ">>>" in text
    if name not in ("Results", "StudyError"):  # which no user makes
        headings = ", ".join(re.findall(r"^    \*{0,2}([\w, ]+): ", text, re.M)).split(", ")
        unexplained = set(inspect.signature(function).parameters) - set(headings)
        assert unexplained <= EXPLAINED_ELSEWHERE.get(owner, set())
    if owner in PAGES:
        assert f"`{name}`" in (DOCS / PAGES[owner]).read_text("utf-8")


def test_an_estimator_shows_its_data_and_its_own_options():
    parameters = inspect.signature(estimators.wemel).parameters
    assert list(parameters)[:4] == ["x", "y", "formula", "data"]
    assert parameters["delta"].default == 0.01 and parameters["delta"].annotation is float
    assert "samples" not in parameters and "options" not in parameters
    assert re.search(r"wemel\(.*data.*delta", pydoc.plain(pydoc.render_doc(estimators.wemel)), re.S)
