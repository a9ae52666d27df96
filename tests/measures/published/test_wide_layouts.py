"""One table, laid out as papers, R, pandas and Excel lay it out."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from simstudy.measures.published.pairs import Matching
from simstudy.measures.published.printed import PrintedReader

KEYS = ["n", "estimator", "measure"]
LABELS = {"n": "T", "median": "Sample median"}
# The digits of a value say where it belongs.
SUMMARY = (
    pd.MultiIndex.from_product([[10, 50], ["mean", "median"], ["bias", "rmse"]], names=KEYS)
    .to_frame(index=False)
    .assign(value=[0.111, 0.112, 0.121, 0.122, 0.211, 0.212, 0.221, 0.222])
)
WIDE = SUMMARY.pivot(index="n", columns=["estimator", "measure"], values="value")
BODY = "10,.111,.112,.121,.122\n50,.211,.212,.221,.222\n"
BY_SIZE = "mean,bias,.111,.211\n,rmse,.112,.212\nmedian,bias,.121,.221\n,rmse,.122,.222\n"


def matched(table, summary=SUMMARY, keys=KEYS):
    reader = PrintedReader([*keys, "coefficient"], LABELS)
    if isinstance(table, str):
        Path("table.txt").write_text(table, "utf-8")
        table = Path("table.txt")
    printed = reader.file(table) if isinstance(table, Path) else reader.frame(table, "frame")
    return Matching(summary, printed, LABELS)


def assert_whole(matching):
    assert list(matching.notes()) == []
    assert [cell.value for _, cell in matching.pairs] == pytest.approx(matching.summary["value"])


LAYOUTS = {
    "measures": "n,method,Bias,RMSE\n10,mean,.111,.112\n,median,.121,.122\n"
    "50,mean,.211,.212\n,Sample median,.221,.222\n",
    "methods": "T,,Mean,Median\n10,bias,.111,.121\n,rmse,.112,.122\n50,bias,.211,.221\n"
    ",rmse,.212,.222\n",
    "labels at the right": "bias,rmse,method,n\n.111,.112,mean,10\n.121,.122,median,10\n"
    ".211,.212,mean,50\n.221,.222,median,50\n",
    "a factor": "method,measure,10,50\n" + BY_SIZE,
    "a factor, named": "Procedure,,n = 10,T=50\n" + BY_SIZE,
    "a factor, spanned": ",,n,\nProcedure,What,10,50\n" + BY_SIZE,
    "a factor, spanned by other words": ",,Sample size,\nProcedure,What,10,50\n" + BY_SIZE,
    "two rows": ",mean,,median,\nn,bias,rmse,bias,rmse\n" + BODY,
    "two rows, the stub named above": "n,mean,,median\n,bias,rmse,bias,rmse\n" + BODY,
    "two rows, the second of numbers": "Test,bias,,rmse,\n,10,50,10,50\n"
    "mean,.111,.211,.112,.212\nmedian,.121,.221,.122,.222\n",
    "title and footnote": "Table 2,,,,\n\nSize,mean,mean,median,median\n,bias,rmse,bias,rmse\n"
    + BODY
    + "Based on 1000 samples\n",
    "panels": "method,bias,rmse\nn = 10\nmean,.111,.112\nmedian,.121,.122\n"
    ",n = 50,\nmean,.211,.212\nmedian,.221,.222\n",
    "a label on a row of its own": "n,method,bias,rmse\n10,,,\n,mean,.111,.112\n,median,.121,.122\n"
    "50,,,\n,mean,.211,.212\n,median,.221,.222\n",
    "decimal commas": (",mean,,median,\nn,bias,rmse,bias,rmse\n" + BODY)
    .replace(",", ";")
    .replace(".", "0,"),
    "markdown": "| method | measure | 10 | 50 |\n|---|---|--:|--:|\n"
    + "".join(f"|{line}|\n" for line in BY_SIZE.replace(",", " | ").splitlines()),
    "long, with labels left out": "n,method,measure,value\n10,mean,bias,.111\n,,rmse,.112\n"
    ",median,bias,.121\n,,rmse,.122\n50,mean,bias,.211\n,,rmse,.212\n,median,bias,.221\n"
    ",,rmse,.222\n",
    "written by pandas": WIDE.to_csv(),
    "a frame": WIDE,
    "a frame, turned": WIDE.T,
    "a frame without names": WIDE.rename_axis(index=None, columns=[None, None]),
    "a frame of single precision": WIDE.astype("float32"),
    "a frame without an index": WIDE.stack("estimator", future_stack=True).reset_index(),
    "a frame of two rows without an index": WIDE.reset_index(),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_number_finds_its_row(name):
    matching = matched(LAYOUTS[name])
    assert_whole(matching)
    assert [cell.unit for _, cell in matching.pairs] == pytest.approx([0.001] * 8)


@pytest.mark.parametrize(
    "text",
    [
        "n,mean,median\n10,.111 (.01),.121 ± .02\n",
        "n,mean,median\n10,.111,.121\n,(.01),(.02)\n",
        "n,mean,MCSE,median,MCSE\n10,.111,.01,.121,.02\n",
        ",mean,,median,\nn,value,mcse,value,mcse\n10,.111,.01,.121,.02\n",
    ],
)
def test_errors_beside_or_below_their_values(text):
    matching = matched(text, SUMMARY.query("n == 10 and measure == 'bias'"))
    assert_whole(matching)
    assert [cell.se for _, cell in matching.pairs] == [0.01, 0.02]


@pytest.mark.parametrize(
    "text",
    [
        "T,1%,5%\n25,-2.66,-1.95\n∞,\N{MINUS SIGN}2.58,-1.95\n",
        ",Probability of a smaller value,\nT,0.01,0.05\n25,-2.66,-1.95\ninf,-2.58,-1.95\n",
        "     0.01  0.05\n25  -2.66 -1.95\nInf -2.58 -1.95\n",
    ],
)
def test_critical_values(text):
    summary = pd.DataFrame({"n": [25, 25, np.inf, np.inf], "prob": [0.01, 0.05] * 2})
    summary = summary.assign(estimator="df", measure="q", value=[-2.66, -1.95, -2.58, -1.95])
    assert_whole(matched(text, summary, [*KEYS, "prob"]))


def test_headings_that_fit_no_key_or_two_are_not_guessed_at():
    matching = matched("n,average,middle\n10,.1,.2\n")
    assert (
        not matching.pairs and "labels average, middle are not the" in next(matching.notes()).text
    )
    summary = pd.concat([SUMMARY[["n"]].rename(columns={"n": "m"}), SUMMARY], axis=1)
    matching = matched("method,measure,10,50\n" + BY_SIZE, summary, ["m", *KEYS])
    assert not matching.pairs and "fit m and n. Write such as 'm=10'" in next(matching.notes()).text
    assert_whole(matched("method,measure,m=10,m=50\n" + BY_SIZE, summary, ["m", *KEYS]))


@pytest.mark.parametrize("scale", [1, 100])
def test_a_workbook_is_read_as_it_is_shown(scale):
    book = openpyxl.Workbook()
    book.active.append(["scratch", 1])
    book.active.sheet_state = "hidden"
    sheet = book.create_sheet("Table 2")
    for row in (
        ["Table 2"],
        ["n", "method", "bias", "coverage"],
        [10, "mean", 0.2, 0.92],
        [None, "median", "#DIV/0!", 0.95049],
    ):
        sheet.append(row)
    sheet.merge_cells("A1:D1")
    sheet.merge_cells("A3:A4")
    sheet["C3"].number_format = "0.000_);\\(0.000\\)"
    sheet["D3"].number_format = sheet["D4"].number_format = "0.0%"
    book.save("table.xlsx")
    summary = SUMMARY.iloc[[0, 1, 3]].replace("rmse", "coverage")
    matching = matched(Path("table.xlsx"), summary.assign(value=[0.2, 0.92 * scale, 0.95 * scale]))
    assert_whole(matching)
    assert [cell.text for _, cell in matching.pairs] == ["0.200", "92.0%", "95.0%"]
    assert matching.pairs[1][1].unit == pytest.approx(0.001 * scale)
