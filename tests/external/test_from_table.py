"""Estimates that another program computed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toys
from pandas.testing import assert_frame_equal

import simstudy
from simstudy import StudyError

NAMED = {"estimate": "b", "se": "s", "estimator": "method", "replication": "run", "by": "n"}


def from_table(table, **settings):
    return simstudy.from_table(table, **{"report": False, **settings})


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([[50, 200], range(1, 21), ["ols", "iv"]])
    frame = index.to_frame(index=False, name=["n", "run", "method"])
    return frame.assign(b=rng.normal(0.5, 1, 80), s=rng.uniform(0.5, 1.5, 80))


def test_the_fits_of_a_run_give_its_results_again(run):
    measures = ["bias", "coverage", "relative_efficiency", "failure_rate"]
    ours = run(toys.study(estimators=[toys.mean, toys.picky, toys.jittered], measures=measures))
    fits = ours.fits()
    shuffled = pd.concat(
        [fits.query("replication == 0"), fits.query("replication > 0").sample(frac=1)]
    )
    again = simstudy.load(from_table(shuffled, by="n", measures=measures).folder)
    assert_frame_equal(again.summary, ours.summary)
    assert_frame_equal(again.markings, ours.markings)
    assert_frame_equal(again.summarise(["mae"]), ours.summarise(["mae"]))
    assert_frame_equal(
        again.failures.drop(columns="message"), ours.failures.drop(columns="message")
    )
    assert again.record.notes == again.record.findings


def test_a_messy_file_on_the_command_line(table, cli):
    table = table.rename(columns={"s": "Std. Error"})
    table.loc[3, "b"] = np.nan
    Path("my run.csv").write_bytes(table.to_csv(sep=";", decimal=",", na_rep="NA").encode("utf-16"))
    words = ["estimate=b", "se=Std. Error", "replication=run", "by=n", "truth=0.5"]
    code, shown, _ = cli(
        "summarise", "my run.csv", *words, "measures=bias,coverage", "plots=[zip_plot]"
    )
    assert code == 0 and "ols and iv" in shown
    results = simstudy.load(next(Path("runs").iterdir()))
    bias = results.summary.query("measure == 'bias'")
    expected = table.groupby(["n", "method"], sort=False)["b"].mean() - 0.5
    assert list(bias["value"]) == pytest.approx(list(expected)) and list(bias["n"]) == [
        50,
        50,
        200,
        200,
    ]
    assert results.failures[["estimator", "replication"]].to_numpy().tolist() == [["iv", 2]]
    page = (results.folder / "report.html").read_text("utf-8")
    assert "data:image/png" in page and "simstudy summarise" in page
    assert cli("summarise", "my run.csv", "estimate=bb")[0] == 2


def test_estimands_that_only_some_methods_have(table):
    slopes, spreads = table.assign(term="slope"), table.query("method == 'iv'").assign(term="sd")
    both = pd.concat([slopes, spreads.iloc[1:]])
    results = from_table(
        both, **NAMED, coefficient="term", truth={"slope": 0.5, "sd": 2}, measures="bias"
    )
    rows = results.summary.query("n == 50").set_index(["estimator", "coefficient"])
    assert rows["n_failed"].to_dict() == {("ols", "slope"): 0, ("iv", "slope"): 0, ("iv", "sd"): 1}
    assert rows["value"]["iv", "sd"] == pytest.approx(spreads["b"].iloc[1:20].mean() - 2)


def test_p_values_alone_and_losses_alone():
    table = pd.DataFrame({"p": [0.01, 0.2, 0.04, np.nan], "loss": [1, 2, 3, 6]})
    row = from_table(table, p_value="p").summary.iloc[0]
    assert [row["measure"], row["value"], row["n_failed"]] == ["rejection_rate", 2 / 3, 1]
    assert list(
        from_table(table[["loss"]], measures={"mean": {"of": "loss"}}).summary["value"]
    ) == [3]


@pytest.mark.parametrize(
    ("name", "values", "ok"),
    [
        ("status", ["converged", "Converged.", "not converged"], None),
        ("status", ["ok", "ok", None], None),
        ("status", [None, "", "singular fit"], None),
        ("converged", [True, True, False], None),
        ("converged", [1, 1, 0], None),
        ("conv", ["TRUE", "TRUE", "NA"], None),
        ("failed", ["FALSE", "FALSE", "TRUE"], None),
        ("status", ["Yes", "Yes", "No"], None),
        ("convergence", [0, 0, 52], 0),
    ],
)
def test_other_words_for_a_status(name, values, ok):
    table = pd.DataFrame({"estimate": [1.0, 3.0, 50.0], name: values})
    row = from_table(table, status=name, ok=ok, measures="estimate").summary.iloc[0]
    assert [row["value"], row["n_failed"]] == [2, 1]
    if name == "status":
        assert simstudy.summarise(table, "estimate", truth=0)["value"][0] == 2


def test_summarise_does_not_pool_over_a_factor(table):
    table = table.rename(columns={"b": "estimate"}).drop(columns="run")
    with pytest.raises(simstudy.StudyError, match="rows that differ in n would"):
        simstudy.summarise(table, "bias", truth=0)
    with pytest.raises(simstudy.StudyError, match="rows that differ in Model would"):
        simstudy.summarise(table.rename(columns={"method": "Model"}), "bias", truth=0, by="n")


def test_rows_are_paired_by_order_only_if_they_have_one(table, capsys):
    table = table.query("n == 50").rename(columns={"b": "estimate", "method": "estimator"})
    table.loc[:5, "estimate"] = np.nan

    def efficiency(rows):
        summary = simstudy.summarise(rows, ["mse", "relative_efficiency"], truth=0)
        return summary.set_index("measure"), capsys.readouterr().err

    numbered, said = efficiency(table.rename(columns={"run": "replication"}))
    assert not said
    ordered, said = efficiency(table.drop(columns="run"))
    assert_frame_equal(ordered, numbered)
    assert "paired by their rows' order" in said
    shuffled, said = efficiency(table.drop(columns="run").sample(frac=1, random_state=0))
    relative = shuffled["mcse"] / shuffled["value"]
    assert relative["relative_efficiency"] == pytest.approx(np.hypot(*relative["mse"]))
    assert "are not paired" in said


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"se": "ss"}, "unknown column for se 'ss'. Did you mean 's'"),
        ({"by": ()}, "appears twice.*differ in n"),
        ({"estimate": None}, "which column holds the results"),
        ({"estimate": "method"}, "row 1: 'ols' is not a number"),
        ({"truth": None, "measures": "bias"}, "bias needs the truth"),
        ({"se": None, "measures": "coverage"}, "coverage needs se= or variance= or lower="),
        ({"estimate": ["b", "s"], "se": ["s"]}, "se lists 1 column.s., and estimate 2"),
        ({"estimate": {"cc": "b"}, "se": {"CC": "s"}}, "'CC' has only se.*methods are cc, CC"),
        ({"estimator": {"cc": "b"}}, "estimator takes a column or a list"),
        ({"variance": "s"}, "se or variance, not both"),
        ({"reject": "s"}, "row 1: .* is no decision"),
        ({"encoding": "cp1250"}, "are for files"),
        ({"silence": "wild"}, "unknown check"),
        ({"failures": {"fallback": {"iv": "osl"}}}, "Did you mean 'ols'"),
        ({"truth": {50: 0.5, 200: 1}}, "must be a column"),
        ({"status": "n"}, "ok=VALUE"),
        ({"replicate": "run"}, "Did you mean 'replication'"),
        ({"measures": {"mean": {"of": "loss"}}}, "unknown column of numbers"),
    ],
)
def test_mistakes_are_named(table, changes, complaint):
    with pytest.raises(StudyError, match=complaint):
        from_table(table, **{**NAMED, "truth": 0.5, **changes})
    assert not Path("runs").exists()


def test_other_estimates_get_another_folder(table):
    first, second = (from_table(rows, **NAMED, truth=0.5) for rows in (table, table.assign(b=0.0)))
    assert first.folder != second.folder
    (first.folder / "estimates.parquet").write_bytes(b"PAR1")
    with pytest.raises(StudyError, match="missing or damaged"):
        first.fits()


def test_the_order_of_the_rows_does_not_matter(table):
    table["method"] = pd.Categorical(table["method"], ["iv", "ols"])
    settings = {**NAMED, "truth": 0.5, "measures": ["bias", "relative_precision"]}
    summary = from_table(table, **settings).summary
    assert list(summary["n"].unique()) == [50, 200] and summary["estimator"][0] == "iv"
    assert_frame_equal(from_table(table[::-1], **settings).summary, summary)


def test_a_value_from_fewer_fits_is_remarked_on(table):
    whole = from_table(table, **NAMED, truth=0.5)
    table.loc[(table["method"] == "iv") & (table["run"] > 12), "s"] = np.nan
    (note,) = from_table(table, **NAMED, truth=0.5).record.notes
    assert note.code == "incomplete_fits" and "of iv" in note.text and "12 of 20" in note.text
    assert not whole.record.notes


def test_other_columns_are_measures_by_their_names(table):
    results = from_table(table.assign(seconds=2.5, size=7), **NAMED, measures=["seconds", "size"])
    assert list(results.summary["value"]) == [2.5, 7] * 4


def test_the_folder_needs_no_store(table, run, cli):
    run(toys.study())
    results = from_table(table, **NAMED, truth=0.5, name="theirs")
    assert cli("prune", "--yes")[0] == 0 and "theirs" not in cli("store")[1]
    assert simstudy.load("runs/theirs").folder == results.folder
    fits = results.fits()
    assert_frame_equal(simstudy.load(results.folder.rename("elsewhere")).fits(), fits)


def test_the_other_columns_show_what_a_factors_comma_means():
    Path("made.csv").write_text('n,estimate\n"1,500",0.25\n"1,500",0.75\n')
    assert list(from_table("made.csv", by="n").summary["n"].unique()) == [1500]
    Path("made.csv").write_text("n;estimate\n1,500;1\n1,500;2\n")
    with pytest.raises(StudyError, match="no mark for thousands"):
        from_table("made.csv", by="n")
