"""The example of docs/replicate.md."""

import re
from functools import partial
from pathlib import Path

import simstudy

PAGE = Path(__file__).parents[3] / "docs" / "replicate.md"


def test_the_printed_table_agrees(capsys, monkeypatch):
    monkeypatch.setattr(simstudy, "run", partial(simstudy.run, jobs=1, report=False))
    table, code, *_ = re.findall(r"```\w+\n(.*?)```", PAGE.read_text("utf-8"), re.S)
    Path("printed.csv").write_text(table)
    exec(code, {"__name__": "__main__"})
    assert "4 of 4 cells agree" in capsys.readouterr().out
