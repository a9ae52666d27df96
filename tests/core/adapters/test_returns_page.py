import re
from pathlib import Path

from numpy.testing import assert_allclose

PAGE = Path(__file__).parents[3] / "docs" / "returns.md"


def test_the_three_methods_of_the_page_agree(run):
    code = re.search(r"```python\n(.*?)results = ", PAGE.read_text("utf-8"), re.S)[1]
    exec(code, defined := {"__name__": "returns"})
    summary = run(defined["study"]).summary
    values = summary.pivot(index="measure", columns="estimator", values="value")
    assert_allclose(values[["by_hand", "table"]], values[["library", "library"]])
