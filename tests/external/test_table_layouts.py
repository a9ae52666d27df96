"""The same estimates, laid out and saved as other programs do."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import simstudy
from simstudy import StudyError

FROM_R = Path(__file__).parents[1] / "reference" / "tables"
# The paired measure shows whether the rows of a sample have found each other.
MEASURES = ["bias", "coverage", "relative_precision", "failure_rate"]


def from_table(table, **settings):
    return simstudy.from_table(table, **{"report": False, "truth": 0, **settings})


@pytest.fixture
def long():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([[0.1, 0.3], range(1, 13), ["cc", "mi"]])
    frame = index.to_frame(index=False, name=["p", "replication", "estimator"])
    estimate = rng.normal(size=24).repeat(2) + rng.normal(0, 0.3, 48)
    estimate[5] = np.nan
    return frame.assign(estimate=estimate, se=rng.uniform(0.5, 1.5, 48))


@pytest.fixture
def assert_same(long):
    expected = from_table(long, by="p", measures=MEASURES).summary

    def assert_same(table, **settings):
        results = from_table(table, **{"by": "p", "measures": MEASURES, **settings})
        assert_frame_equal(simstudy.load(results.folder).summarise(MEASURES), expected)
        assert_frame_equal(results.summary, expected)
        return results

    return assert_same


def widened(long):
    wide = long.assign(v=long["se"] ** 2).pivot(index=["p", "replication"], columns="estimator")
    return wide.set_axis(map("_".join, wide.columns), axis=1).reset_index()


def test_a_column_for_each_method(long, assert_same, cli):
    wide = widened(long)
    estimate = {"cc": "estimate_cc", "mi": "estimate_mi"}
    assert_same(wide, estimate=estimate, se={"mi": "se_mi"}, variance={"cc": "v_cc"})
    unnumbered = wide.drop(columns="replication").rename(
        columns={v: k for k, v in estimate.items()}
    )
    assert not assert_same(
        unnumbered, estimate=["cc", "mi"], variance=["v_cc", "v_mi"]
    ).record.notes
    wide.to_csv("wide.csv")
    words = ["estimate.cc=estimate_cc", "estimate.mi=estimate_mi", "se={cc:se_cc,mi:se_mi}"]
    code, shown, _ = cli("summarise", "wide.csv", *words, "truth=0", "by=p", "report=false")
    assert code == 0 and shown.strip() == from_table(long, by="p").table().strip()


def test_a_column_for_each_estimand_and_a_status_for_each_method():
    wide = pd.DataFrame({"a": [1.0, 3, 50], "b": [4.0, 6, 8], "ok_a": [True, True, False]})
    truth = {"slope": 2, "sd": 5}
    rows = from_table(
        wide, estimate={"slope": "a", "sd": "b"}, truth=truth, measures="bias"
    ).summary
    assert dict(zip(rows["coefficient"], rows["value"], strict=True)) == {"slope": 16, "sd": 1}
    rows = from_table(wide, estimate=["a", "b"], status={"a": "ok_a"}, ok=True, measures="bias")
    assert list(rows.summary["value"]) == [2, 6]


def test_several_columns_name_the_method_or_the_sample(long, assert_same):
    split = long.assign(batch=long["replication"] // 5, run=long["replication"] % 5)
    split = split.assign(extra=np.nan).drop(columns="replication")
    assert_same(split, estimator=["estimator", "extra"], replication=["batch", "run"])
    both = pd.concat([long.assign(trim=0.1), long.assign(trim=0.25)])
    summary = from_table(both, by="p", estimator=["estimator", "trim"]).summary
    assert list(summary["estimator"].unique()) == ["cc 0.1", "mi 0.1", "cc 0.25", "mi 0.25"]


@pytest.mark.parametrize("split", [["chunk"], ["estimator"], ["p", "estimator", "chunk"]])
@pytest.mark.parametrize("numbered", [True, False])
def test_files_that_each_count_from_one(long, assert_same, split, numbered):
    long = long.assign(chunk=(long["replication"] - 1) // 4 + 9)
    for key, rows in long.groupby(split):
        rows = rows.assign(replication=rows["replication"] - rows["replication"].min() + 1)
        rows = rows.sort_values("estimator", kind="stable").drop(columns="chunk")
        rows = rows if numbered else rows.drop(columns="replication")
        rows.to_csv(f"part_{'_'.join(map(str, key))}.csv", index=False)
    if not numbered and split[0] == "p":
        assert assert_same("part_*.csv").record.notes[0].code == "pairing"
        return
    results = assert_same("part_*.csv")
    assert results.failures["replication"].tolist() == [3 if numbered else 2]
    assert ("further_samples" in str(results.record.notes)) == (numbered and "chunk" in split)


def test_a_method_that_one_file_lacks_stays_paired(long):
    chunks = [long[start : start + 8].assign(replication=np.arange(8) // 2) for start in (0, 8, 16)]
    chunks[1] = chunks[1].query("estimator == 'cc'")
    for number, rows in enumerate(chunks):
        rows.to_parquet(f"{number}.parquet")
    fits = from_table(Path().glob("*.parquet")).fits().query("estimator == 'mi'")
    assert list(fits["estimate"][-4:]) == list(long["estimate"][17:24:2])


def test_a_files_name_may_be_a_level_and_is_given_with_its_mistakes(long, cli):
    long.query("p == 0.1").to_csv("low.csv", sep=";", decimal=",")
    long.query("p == 0.3").to_csv("high.csv", sep=";", decimal=",")
    code, shown, _ = cli("summarise", "low.csv", "high.csv", "by=file", "truth=0", "report=false")
    assert code == 0 and shown.index("low") < shown.index("high")
    Path("odd.csv").write_text("replication;estimator;estimate;se\n1;cc;1;1\n2;cc;x;1\n")
    with pytest.raises(StudyError, match=r"line 3 of odd\.csv: 'x' is not a number"):
        from_table(["low.csv", "odd.csv"])
    with pytest.raises(StudyError, match=r"odd\.csv has no column 'p'"):
        from_table("*.csv", by="p")
    for table, complaint in (("*.dta", "no file matches"), (".", "is a folder"), ([], "is empty")):
        with pytest.raises(StudyError, match=complaint):
            from_table(table)


@pytest.mark.parametrize(
    "name", ["estimates.rds", "estimates_text.rds", "tibble.rds", "workspace.RData"]
)
def test_files_that_r_wrote(name):
    measures = {"estimate": {}, "share": {"of": "look"}}
    results = from_table(
        FROM_R / name,
        estimate="b",
        replication="rep",
        status="converged",
        by="n",
        measures=measures,
    )
    rows = results.summary.query("measure == 'estimate'")
    assert rows[["n", "estimator", "n_failed"]].to_numpy().tolist() == [
        [10, "Grün", 0], [10, "ols", 0], [50, "Grün", 1], [50, "ols", 1],
    ]  # fmt: skip
    assert list(rows["value"]) == pytest.approx([0.4, 0.3, 0.9, 0.8])
    assert list(results.summary.query("measure == 'share'")["n_used"][:2]) == [2, 2]


def test_other_objects_of_r():
    summary = from_table(FROM_R / "matrix.rds", estimate=["cc", "mi"], measures="bias").summary
    assert list(summary["value"]) == [2, 4.5]
    with pytest.raises(StudyError, match="holds the tables estimates, tibble"):
        from_table(FROM_R / "two_tables.RData")
    with pytest.raises(StudyError, match="holds no data frame"):
        from_table(FROM_R / "list.rds")


def test_single_precision_levels(long, assert_same):
    single = long.astype({"p": "float32"})
    assert len(assert_same(single).fits(p=0.1)) == 24
    single.to_stata("stata.dta", write_index=False)
    assert pyreadstat.read_dta("stata.dta")[0]["p"][0] != 0.1
    assert_same("stata.dta")
    assert_same(pd.concat([single[:10], long[10:]]))
    assert set(from_table(single, by="p", truth="p").fits()["truth"]) == {0.1, 0.3}


def test_labels_as_a_person_reads_them():
    text = (
        "scenario,method,estimate\n1.1,Cox PH,1\n1.1,Cox\xa0PH\xa0,3\n1.10,Cox PH,5\n2,Cox PH,7\n"
    )
    Path("made.csv").write_bytes(text.replace("Cox", "Čox").encode("cp1250"))
    results = from_table("made.csv", by="scenario", estimator="method", encoding="cp1250")
    rows = results.summary.query("measure == 'bias'")[["scenario", "estimator", "value"]]
    assert rows.to_numpy().tolist() == [
        [s, "Čox PH", v] for s, v in (("1.1", 2), ("1.10", 5), ("2", 7))
    ]
    assert results.record.notes[0].code == "spellings"
    Path("made.csv").write_text("n,estimate\n10,1\n10.0,3\n")
    assert list(from_table("made.csv", by="n", measures="bias").summary["n"]) == [10]
    frame = pd.DataFrame({"arm": ["a b", "\xa0a\xa0b "], "estimate": 1.0})
    assert list(from_table(frame, by="arm", measures="bias").summary["arm"]) == ["a b"]


def test_a_workbook_as_a_person_reads_it(long, assert_same):
    with pd.ExcelWriter("book.xlsx") as writer:
        long.assign(estimate=0).to_excel(writer, sheet_name="old")
        long.set_index(["p", "replication", "estimator"]).to_excel(
            writer, sheet_name="new", na_rep="#DIV/0!"
        )
        writer.sheets["old"].sheet_state, writer.book.active = "hidden", 1
    assert openpyxl.load_workbook("book.xlsx")["new"].merged_cells.ranges
    assert_same("book.xlsx")
    assert not from_table("book.xlsx", by="p", sheet="old").summary["value"][0]
    long.to_csv("saved.csv", na_rep="#DIV/0!")
    assert_same("saved.csv")


def test_the_categories_of_polars_keep_their_order(long):
    polars = pytest.importorskip("polars")
    frame = polars.from_pandas(long.assign(size=np.where(long["p"] > 0.2, "few", "many")))
    frame = frame.cast(
        {"estimator": polars.Enum(["mi", "cc"]), "size": polars.Enum(["few", "many"])}
    )
    frame.write_parquet("made.parquet")
    frame.write_ipc("made.arrow")
    for table in (frame, frame.to_arrow(), "made.parquet", "made.arrow"):
        assert list(from_table(table, by="size").summary.iloc[0, :2]) == ["few", "mi"]


@pytest.mark.parametrize(
    "name", ["df", "upper", "se", "status", "replication", "p_value", "reject"]
)
def test_a_factor_is_nothing_else(name):
    table = pd.DataFrame({name: 1, "estimate": [0.5, 1.5, 2.5, -3], "s": 1})
    measures = ["coverage", "power"]
    results = from_table(table, se="s", by=name, measures=measures)
    assert list(results.summary["value"]) == [0.5] * 2
    assert list(results.fits().iloc[:, 0]) == [1] * 4
    if name == "df":
        both = from_table(table, se="s", df="df", by="df", measures=measures)
        assert list(both.summary["value"]) == [1, 0]


@pytest.mark.parametrize("bad", ["Not converged", "did_not_converge", "separation"])
def test_a_status_of_yes_alone(bad):
    table = pd.DataFrame({"estimate": [1.0, 3.0], "Fitted?": "Yes", bad: "Yes"})
    assert from_table(table, status="Fitted?").summary["n_used"][0] == 2
    with pytest.raises(StudyError, match="ok=VALUE"):
        from_table(table, status=bad)


def test_two_rows_of_headings_as_pivot_gives_them(long, assert_same):
    wide = long.pivot(index=["p", "replication"], columns="estimator")
    columns = {role: {name: (role, name) for name in ("cc", "mi")} for role in ("estimate", "se")}
    assert_same(wide, **columns)
    assert_same(wide.reset_index(), **columns)


def test_spellings_of_one_label():
    names = ["M\xfcller", "Mu\u0308ller", "Cox PH", "Cox\xa0PH"]
    table = pd.DataFrame({"method": names, "estimate": 1.0})
    table.to_excel("four.xlsx", index=False)
    assert list(from_table("four.xlsx", measures="bias").summary["n_used"]) == [2, 2]
    with pytest.raises(StudyError, match="has both 'Cox' and 'cox'"):
        from_table(table.assign(method=["Cox", "cox"] * 2), measures="bias")


def test_a_factor_cannot_have_the_name_of_a_key(long):
    with pytest.raises(StudyError, match="'estimator' is a column of the summary"):
        from_table(long, estimator="p", by="estimator")


def test_the_checks_see_a_sentinel(long):
    values = np.append(np.random.default_rng(0).normal(size=199), -999)
    results = from_table(pd.DataFrame({"estimate": values}), measures="bias")
    assert list(simstudy.load(results.folder).checks["check"]) == ["wild_fits"]
    assert from_table(long, by="p").checks.empty


def test_decisions_statistics_and_outcomes():
    Path("trial.csv").write_text(
        "stop,z,look,model\nTRUE,3,first,011\nFALSE,1,final,11\nTRUE,2,final,11\nNA,NA,NA,NA\n"
    )
    measures = {
        "power": {},
        "median": {"of": "statistic"},
        "share": {"of": "look"},
        "chosen": {"_target_": "share", "of": "model"},
    }
    results = from_table("trial.csv", reject="stop", statistic="z", measures=measures)
    assert list(results.summary["value"]) == pytest.approx([2 / 3, 2, 2 / 3, 1 / 3, 1 / 3, 2 / 3])
    assert list(results.summary["n_failed"]) == [1] * 6 and not results.record.notes
    again = from_table(results.fits(), measures=measures).summary
    assert list(again["value"]) == list(results.summary["value"])
    assert set(from_table("trial.csv", statistic="z").summary["measure"]) == {"quantile"}
    with pytest.raises(StudyError, match="line 2: 'first' is not a number"):
        from_table("trial.csv", measures={"mean": {"of": "look"}})


def test_statistics_alone_are_not_called_estimates():
    summary = from_table(pd.DataFrame({"tau": np.arange(101.0)}), statistic="tau").summary
    assert set(summary["estimator"]) == {"statistic"}
    assert list(summary["value"]) == pytest.approx(list(100 * summary["prob"]))


def test_a_column_called_reject_is_the_decision():
    table = pd.DataFrame({"p_value": [0.01, 0.2, np.nan], "reject": [1, 1, 0], "statistic": 4.0})
    results = from_table(table, measures={"rejection_rate": {}, "statistic": {}})
    assert results.summary[["value", "n_failed"]].to_numpy().tolist() == [[2 / 3, 0], [4, 0]]


def test_error_rates_over_the_estimands():
    table = pd.DataFrame({"replication": [1] * 3 + [2] * 3, "coefficient": [*"abc"] * 2})
    table = table.assign(truth=[0, 1, 1] * 2, reject=[1, 1, 1, 0, 1, 0])
    measures = ["fdr", "fwer", "average_power"]
    for summary in (
        from_table(table, truth="truth", measures=measures).summary,
        simstudy.summarise(table, measures),
    ):
        assert list(summary["value"]) == pytest.approx([1 / 6, 1 / 2, 3 / 4])


def test_a_failed_fit_falls_back(long):
    results = from_table(long, by="p", measures="bias", failures={"fallback": {"mi": "cc"}})
    assert results.summary["value"][1] == pytest.approx(long["estimate"].ffill()[1:24:2].mean())
