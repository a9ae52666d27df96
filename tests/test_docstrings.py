"""`help` explains every public name. The examples themselves run as doctests."""

import inspect
import re

import pytest

import simstudy
from simstudy.measures import performance

METHODS = {
    f"Results.{name}": member
    for name, member in vars(simstudy.Results).items()
    if not name.startswith("_") and inspect.isfunction(member)
}
PUBLIC = {
    **{name: getattr(simstudy, name) for name in simstudy.__all__},
    **{name: getattr(performance, name) for name in performance.__all__},
    **METHODS,
}
SUPPLIED = {"self", "fits"}


@pytest.mark.parametrize("name", PUBLIC)
def test_each_has_its_arguments_and_an_example(name):
    text = inspect.getdoc(PUBLIC[name])
    assert ">>>" in text
    if name not in ("Results", "StudyError"):  # which no user makes
        headings = ", ".join(re.findall(r"^    \*{0,2}([\w, ]+): ", text, re.M)).split(", ")
        assert set(inspect.signature(PUBLIC[name]).parameters) - SUPPLIED <= set(headings)
