"""The pages on measures and on tests show what their examples print."""

import re
from functools import partial
from pathlib import Path

import pytest

import simstudy
from simstudy.measures import performance

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("name", ["measures.md", "tests.md"])
def test_the_examples_print_their_tables(name, capsys, monkeypatch):
    monkeypatch.setattr(simstudy, "run", partial(simstudy.run, jobs=1, report=False, quiet=True))
    text, names = (DOCS / name).read_text("utf-8"), {"__name__": "__main__"}
    examples = re.findall(r"```python\n(.*?)```\n\n```text\n(.*?)```", text, re.S)
    assert len(examples) == text.count("```python")
    for code, shown in examples:
        exec(code, names)
        assert shown.strip() and shown in capsys.readouterr().out


def test_every_measure_is_listed_and_its_options_are_explained():
    page = (DOCS / "measures.md").read_text("utf-8")
    for name in performance.__all__:
        function = getattr(performance, name)
        assert f"`{name}`" in page and ">>>" in function.__doc__, name
        explained = re.findall(r"(?m)^ +([\w, ]+): ", function.__doc__)
        options = function.__annotations__.keys() - {"fits", "return"}
        assert options <= set(", ".join(explained).split(", ")), name
