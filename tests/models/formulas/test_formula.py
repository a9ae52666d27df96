"""A column is read as its type says, and as the formula uses it."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from simstudy import StudyError
from simstudy.models.formulas.formula import apply_formula
from simstudy.readers.tables import read_table


def frame(values):
    column = pd.concat([pd.Series(values)] * 2, ignore_index=True)
    return pd.DataFrame({"y": np.arange(len(column)) % 2, "g": column})


def file(values, **options):
    frame(values).to_csv("data", index=False, **options)
    return read_table(Path("data"))


def groups(sample):
    """The rows' numbers, by their distinct rows of the design."""
    rows = pd.DataFrame(sample.x).assign(row=sample.extra["row"])
    return sorted(rows.groupby(list(range(sample.x.shape[1])))["row"].min())


@pytest.mark.parametrize("table", [frame, file])
@pytest.mark.parametrize(
    "labels",
    [
        ["1.1", "1.10", "2"],
        ["01", "1", "001"],
        ["none", "1", "2"],
        ["+", "-", "?"],
        ["y", "yes", "no"],
        ["AA", "Aa", "aa"],
        ["high", "low", "N/A"],
        ["1,250", "2,500", "3,750"],
    ],
)
def test_distinct_labels_stay_distinct_inside_c(table, labels):
    sample = apply_formula("y ~ C(g)", table(labels))
    assert sample.x.shape == (6, 3) and groups(sample) == [1, 2, 3]


@pytest.mark.parametrize("table", [frame, file])
@pytest.mark.parametrize(
    "labels",
    [
        ["0-5yrs", "6-11yrs", "12+ yrs"],
        ["<25", "25 to 34", ">=35"],
        ["0", "1-2", "3+"],
        ["<$10,000", "$10,000-$20,000", ">$20,000"],
        ["(0, 5]", "(5, 10]", "(10, 20]"],
        ["1st", "2nd", "3rd"],
        ["F", "N", "T"],
    ],
)
def test_bands_and_initials_are_categories(table, labels):
    sample = apply_formula("y ~ g", table(labels))
    assert sample.x.shape == (6, 3) and groups(sample) == [1, 2, 3]


@pytest.mark.parametrize(
    "cells", [["<0.5", "0.7", "1.2"], ["1", "2", "1-3"], ["2020-01-05", "2020-02-01"], ["n", "2"]]
)
def test_numbers_with_a_limit_or_a_slip_are_not_bands(cells):
    with pytest.raises(StudyError, match="is not a number"):
        apply_formula("y ~ g", file(cells))


def test_na_is_a_level_where_the_data_or_the_formula_say_so(capsys):
    regions = ["EU", "NA", "AS"]
    assert len(apply_formula("y ~ g", frame(regions)).y) == 6
    assert len(apply_formula("y ~ g", file(regions, quoting=2)).y) == 6
    assert len(apply_formula("y ~ I(g == 'NA')", file(regions)).y) == 6
    capsys.readouterr()
    assert len(apply_formula("y ~ C(g)", file(regions, quoting=1)).y) == 4
    assert "'NA' counts as missing. If it is a level" in capsys.readouterr().err


@pytest.mark.parametrize(
    "values",
    [
        pd.array([1, None, 3], "Int64"),
        [Decimal(1), None, Decimal(3)],
        np.array([1, None, 3], object),
        ["1", "?", "3"],
        ["1,0", "", "3,0"],
    ],
)
def test_numbers_of_any_type_are_a_slope(values):
    assert list(apply_formula("y ~ g", frame(values)).x[:, 1]) == [1, 3, 1, 3]


def test_a_categorical_keeps_its_order_and_loses_unused_levels():
    table = frame(pd.Categorical([1, 2, 3], [3, 9, 2, 1]))
    assert apply_formula("y ~ g", table).names[1:] == ("g[T.2]", "g[T.1]")
    assert apply_formula("y ~ C(g)", table).names[1:] == ("C(g)[T.2]", "C(g)[T.1]")
    assert len(apply_formula("y ~ C(g, Treatment('2'))", table).names) == 3
    assert_array_equal(apply_formula("y ~ log(g)", table).x[:3, 1], np.log([1, 2, 3]))


def test_invisible_differences_between_labels():
    assert apply_formula("y ~ g", file(["control", "control\0", "treated"])).x.shape == (6, 2)
    with pytest.raises(StudyError, match=r"both 'a b' and 'a\\xa0b'"):
        apply_formula("y ~ g", file(["a b", "a\xa0b"]))


def test_an_arrow_dictionary_is_a_categorical():
    codes = pd.arrays.ArrowExtensionArray(pa.array(range(20, 0, -1)).dictionary_encode())
    assert apply_formula("y ~ g", frame(codes)).names[1:3] == ("g[T.19]", "g[T.18]")


def test_a_power_that_a_formula_ignores_is_remarked_on(capsys):
    table = frame([1.0, 2.0, 3.0]).assign(**{"a b": np.arange(1, 7)})
    apply_formula("y ~ (g + `a b`)**2 + I(g**2)", table)
    assert not capsys.readouterr().err
    assert len(apply_formula("y ~ g + g^2 + log(`a b`)**3", table).names) == 3
    remarks = capsys.readouterr().err
    assert "write I(g**2)" in remarks and "write I(log(`a b`)**3)" in remarks


@pytest.mark.parametrize(
    ("formula", "values", "name"),
    [
        ("C(g)", [1, 2], "C(g)[T.2.0]"),
        ("C(g)", pd.Categorical([1, 2]), "C(g)[T.2.0]"),
        ("C(g)", ["nein", "ja"], "C(g)[T.1.0]"),
        ("g", pd.Categorical(["no", "yes"]), "g"),
    ],
)
def test_names_are_those_of_release_0_1_since_they_key_the_samples(formula, values, name):
    sample = apply_formula(f"y ~ {formula}", frame(values))
    assert sample.names[1] == name and list(sample.x[:2, 1]) == [0, 1]


@pytest.mark.parametrize("table", [frame, file])
def test_one_column_can_be_numbers_here_and_labels_there(table):
    formula = "I(g == 'Yes') ~ g + I(g.isin(['No'])) + I(2 * g) + C(g, Treatment('Yes'))"
    sample = apply_formula(formula, table(["Yes", "No"]))
    assert_array_equal(np.c_[sample.y, sample.x[:, 1:]][:2], [[1, 1, 0, 2, 0], [0, 0, 1, 0, 1]])


@pytest.mark.parametrize("name", ["center", "scale", "class", "C", "a.b", "`a b`"])
def test_awkward_names_of_columns(name):
    table = frame([1.0, 2.0, 3.0]).rename(columns={"g": name.strip("`")})
    sample = apply_formula(f"y ~ {name} + center({name}) + I({name} * {name})", table)
    assert sample.names[1:] == (name.strip("`"), f"center({name})", f"I({name} * {name})")
    assert_array_equal(sample.x[2], [1, 3, 1, 9])


def test_dates_are_numbers_only_on_request():
    table = frame(pd.to_datetime(["2015-03-01", "2017-01-01", "2020-05-01"]))
    assert list(apply_formula("y ~ g.dt.year", table).x[:3, 1]) == [2015, 2017, 2020]
    with pytest.raises(StudyError, match="holds dates"):
        apply_formula("y ~ g", table)


def test_the_second_of_two_categories_is_the_event(capsys):
    table = frame(pd.Categorical(["ill", "well"], ["well", "ill"]))
    assert list(apply_formula("g ~ y", table).y) == [1, 0, 1, 0]
    assert "The event is g = 'ill'" in capsys.readouterr().err
    yes_first = frame(pd.Categorical(["yes", "no"], ["yes", "no"]))
    assert list(apply_formula("g ~ y", yes_first).y) == [1, 0, 1, 0]


def test_counts_become_trials_that_remember_their_row():
    table = pd.DataFrame({"s": [2, 0, np.nan, 0], "n": [3, 0, 4, 1], "x": [5, 6, 7, 8]})
    for left in ("cbind(s, n - s)", "s + (n - s)", "s + I(n - s)"):
        sample = apply_formula(f"{left} ~ .", table)
        assert_array_equal(sample.y, [1, 1, 0, 0])
        assert_array_equal(np.c_[sample.x, sample.extra["row"]], [[1, 5, 1]] * 3 + [[1, 8, 4]])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(g == 'yes') ~ y", "Did you mean 'Yes'"),
        ("y ~ I(g == 1)", "'maybe' is not a number"),
        ("y ~ C(g, levels=['Yes'])", "'maybe' is not among the levels"),
        ("y ~ I(y^2)", r"x\*\*2"),
        ("y ~ offset(y)", "unknown function 'offset'"),
        ("y ~ g | y", r"no \|"),
        ("cbind(y, y - 1) ~ g", "y - 1 is -1 at line 2"),
        ("cbind(y / 2, y) ~ g", "y / 2 is 0.5 at line 3"),
        ("y + y + y ~ g", "two columns"),
        ("cbind(1e9 * y, y) ~ g", "add up to 2,000,000,002 trials"),
    ],
)
def test_formulas_that_would_fit_something_else_are_refused(formula, message):
    with pytest.raises(StudyError, match=message):
        apply_formula(formula, file(["Yes", "maybe"]))


@pytest.mark.parametrize("delimiter", "\t| ")
def test_a_point_that_may_set_thousands_apart(delimiter, capsys):
    grams = file(["1.806", "950"], sep=delimiter)
    with pytest.raises(StudyError, match="cannot tell the decimal mark"):
        apply_formula("y ~ g", grams)
    assert list(apply_formula("y ~ g", grams, ",").x[:2, 1]) == [1806, 950]
    assert apply_formula("y ~ g", file(["1.806", "2.950"], sep=delimiter)).x[0, 1] == 1.806
    assert "is read as a decimal mark" in capsys.readouterr().err
