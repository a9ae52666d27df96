"""One table, saved by many programs."""

import bz2
import gzip
import lzma
import pickle
import sqlite3
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

from simstudy import StudyError
from simstudy.models.formulas.formula import FormulaDesign, apply_formula
from simstudy.readers.tables import read_table

TABLE = pd.DataFrame(
    {
        "y": [1, 0, 1, 0, 1],
        "dose": [1.806, 2.125, np.nan, 950, 0.1 + 0.2],
        "arm": ["new drug", "placebo", "placebo", "new drug", "placebo"],
    }
)
TEXT = TABLE.to_csv(index=False).encode()
FILE = Path("data")


def named(suffix):
    return FILE.rename(f"data{suffix}")


def zipped(**members):
    with zipfile.ZipFile(FILE, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def spaced(**options):
    TABLE.to_csv(FILE, sep=" ", na_rep="NA", **{"index": False, **options})


def workbook(**sheets):
    with FILE.open("wb") as file, pd.ExcelWriter(file, "openpyxl") as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
            if len(table):
                writer.sheets[name]["A1"] = "Trial 7"


WRITERS = {
    ("gzip", ".csv.gz"): lambda: FILE.write_bytes(gzip.compress(TEXT)),
    ("bzip2", ".bz2"): lambda: FILE.write_bytes(bz2.compress(TEXT)),
    ("xz", ".txt.xz"): lambda: FILE.write_bytes(lzma.compress(TEXT)),
    ("zip", ".zip"): lambda: zipped(**{"a.csv": TEXT, "__MACOSX/._a.csv": b"\0"}),
    ("gzipped parquet", ".parquet.gz"): lambda: FILE.write_bytes(gzip.compress(TABLE.to_parquet())),
    ("feather", ".feather"): lambda: TABLE.to_feather(FILE),
    ("spaces", ""): spaced,
    ("spaces, decimal commas", ".dat"): lambda: spaced(decimal=","),
    ("spaces, R's row names", ".txt"): lambda: spaced(index=True, index_label=False),
    ("aligned", ".out"): lambda: FILE.write_text(
        TABLE.to_csv(sep="|", na_rep=".", index=False, quoting=2).replace("|", " \t  ")
    ),
    ("excel", ".xlsx"): lambda: workbook(empty=pd.DataFrame(), trial=TABLE),
    ("excel with NA", ".XLSX"): lambda: workbook(trial=TABLE.astype(object).fillna("NA")),
    ("old stata", ".dta"): lambda: TABLE.to_stata(FILE, version=114, write_index=False),
    ("stata", ".dta"): lambda: TABLE.to_stata(FILE, version=118, write_index=False),
    ("spss", ".sav"): lambda: pyreadstat.write_sav(TABLE, FILE),
    ("compressed spss", ".zsav"): lambda: pyreadstat.write_sav(TABLE, FILE, compress=True),
    ("sas transport", ".xpt"): lambda: pyreadstat.write_xport(TABLE, FILE),
}


@pytest.mark.parametrize(("name", "suffix"), WRITERS)
def test_every_format_gives_the_same_sample(name, suffix):
    WRITERS[name, suffix]()
    sample = apply_formula("y ~ dose + arm", read_table(named(suffix)))
    assert sample.names == ("intercept", "dose", "arm[T.placebo]")
    assert_array_equal(sample.x[:, 1:].round(12), [[1.806, 0], [2.125, 1], [950, 0], [0.3, 1]])
    assert_array_equal(sample.y, [1, 0, 0, 1])


def test_sheets():
    workbook(first=TABLE, second=TABLE.assign(dose=[1, 2, "x", 4, 5]))
    file = named(".xlsx")
    assert len(read_table(file, sheet="first")) == 5
    with pytest.raises(StudyError, match=r"sheets first, second\. Name one with sheet="):
        read_table(file)
    with pytest.raises(StudyError, match="line 6: 'x' is not a number"):
        apply_formula("y ~ dose", read_table(file, sheet="second"))
    with pytest.raises(StudyError, match="Did you mean 'second'"):
        read_table(file, sheet="secnd")


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_make_categories_and_keep_their_codes(kind):
    write, file = getattr(pyreadstat, f"write_{kind}"), Path(f"data.{kind}")
    table = pd.DataFrame({"y": [0, 1, 1, 0], "race": [3, 1, 2, 1], "age": [30, 41, 99, 52]})
    labels = {
        "y": {0: "well", 1: "ill"},
        "race": {1: "white", 2: "black", 3: "other", 4: "unused"},
        "age": {99: "99 or more"},
    }
    write(table, file, variable_value_labels=labels)
    design = FormulaDesign("y ~ race + age", read_table(file))
    assert design.sample.names[1:] == ("race[T.black]", "race[T.other]", "age")
    assert_array_equal(design.sample.y, table["y"])
    for race in (2, "black"):
        assert_array_equal(design.new_rows({"race": race, "age": 7}), [[1, 1, 0, 7]])
    coded = apply_formula("I(y == 'ill') ~ I(race == 3)", read_table(file))
    assert_array_equal(np.c_[coded.y, coded.x[:, 1]], [[0, 1], [1, 0], [1, 0], [0, 0]])


def database():
    with closing(sqlite3.connect(FILE)) as connection:
        TABLE.to_sql("trial", connection)


@pytest.mark.parametrize(
    ("write", "suffix", "message"),
    [
        (lambda: FILE.write_bytes(gzip.compress(b"X\n\0\0\0\3\0\4\2\2")), ".rds", "is damaged"),
        (lambda: FILE.write_bytes(pickle.dumps(TABLE)), ".pkl", "is not text"),
        (database, ".db", "is not text"),
        (lambda: TABLE.to_json(FILE, orient="records"), ".json", "Save the table as CSV"),
        (lambda: TABLE.to_html(FILE), ".html", "Save the table as CSV"),
        (lambda: zipped(a=TEXT, b=TEXT), ".zip", "holds 2 files"),
        (lambda: workbook(trial=TABLE), ".csv", "the usual suffix of its format"),
        (lambda: FILE.write_bytes(TEXT), ".xls", "no .xls file"),
        (lambda: FILE.write_bytes(np.arange(99.0).tobytes()), "", "is not text"),
        (lambda: FILE.write_bytes(gzip.compress(TEXT)[:30]), ".gz", "is damaged"),
        (lambda: FILE.write_bytes(b"<stata_dta><head"), ".dta", "is damaged"),
    ],
)
def test_a_file_that_cannot_be_read_is_named(write, suffix, message):
    write()
    with pytest.raises(StudyError, match=message):
        read_table(named(suffix))


def test_a_missing_library_is_named(monkeypatch):
    WRITERS["spss", ".sav"]()
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(StudyError, match=r"simstudy\[formats\]"):
        read_table(named(".sav"))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("body mass\n1\n2\n", ["body mass"]),
        ('"home town"\n"New York"\n"San Jose"\n', ["home town"]),
        ("Trial 7\nwhen,y\n2020-01-01 10:00,1\n2020-01-02 11:00,0\n", ["when", "y"]),
        ("Trial of May 2020, final\ny x\n1 2\n0 3\n1 4\n", ["y", "x"]),
        ('"y"\t"x"\n"1"\t0\t2\n"2"\t1\t3\n', ["", "y", "x"]),
    ],
)
def test_spaces_separate_only_where_nothing_else_does(text, columns):
    FILE.write_text(text)
    assert list(read_table(FILE).columns) == columns
