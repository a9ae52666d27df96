from pathlib import Path

import pandas as pd
import pytest
import yaml

TABLE5 = ["experiment=gervini_table5", "reps=10", "jobs=1", "plots=[]"]
OWN = "title: Größe\nmodel: toys.normal\nestimators: [toys.mean]\nreps: 5\nplots: []\n"


def summary():
    return pd.read_csv(max(Path("runs").glob("*/summary.csv"), key=lambda p: p.stat().st_mtime_ns))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rep=3", "unknown key 'rep'. Did you mean 'reps'?"),
        ("+rep=3", "Did you mean 'reps'?"),
        ("experiment=gervini_tabel5", "Did you mean 'gervini_table5'?"),
        ("reps=many", "reps='many' is not valid"),
        ("reps=2.5", "needs a whole number"),
        ("reps=0", "reps=0 is not valid"),
        ("jobs=0", "jobs=0 is not valid"),
        ("design.epsilon=1.5", "design.epsilon=1.5 is not valid"),
        ("design.epsilon=nan", "design.epsilon"),
        ("design.n=-5", "design.n=-5 is not valid"),
        ("design.n=[]", "design.n has no values"),
        ("design.beta=a", "Did you mean 'A'?"),
        ("+design.epsilom=0.1", "Did you mean 'epsilon'?"),
        ("design.k=3,4", "add -m"),
        ("design.k=[[1,2]]", "more values than the model has covariates"),
        ("model.n=50", "set design.n"),
        ("model.link=probt", "Did you mean 'probit'?"),
        ("+model.lnk=probit", "Did you mean 'model.link'?"),
        ("estimators.schwepe.bound=2", "Did you mean 'schweppe'?"),
        ("estimators.fixed_hard_25.columns=[x9]", "unknown column 'x9'"),
        ("estimators.own=nowhere.fit", "cannot import nowhere"),
        ("contamination=transposition", "'~design.k' removes it"),
        ("contamination=leverag", "Did you mean 'leverage'?"),
        ("measures=[bais]", "Did you mean 'bias'?"),
        ("coefficients=x7", "unknown coefficient 'x7'"),
        ("table.rows=[estimatr]", "Did you mean 'estimator'?"),
        ("plots=[lolipop]", "Did you mean 'lollipop'?"),
        ("reading=txt", "Did you mean 'text'?"),
        ("backend=ray", "unknown backend 'ray'"),
        ("shard=9/8", "shard=9/8 is not valid"),
        ("reps=1e9", "limits.fits=64000000000"),
        ("design.n=1e9", "limits.n=1000000000"),
        ("limits.cells=4", "limits.cells=8"),
        ("nonsense", "cannot read 'nonsense'"),
    ],
)
def test_mistakes_get_one_message_before_any_work(cli, words, message):
    code, output, messages = cli(*TABLE5, words)
    assert (code, output) == (2, "")
    assert message in messages.splitlines()[-1]
    assert not Path("runs").exists()


def test_no_arguments_lists_the_experiments(cli):
    Path("mine.yaml").write_text(OWN, "utf-8")
    lines = cli()[1].splitlines()
    assert "mine                  Größe" in lines
    assert sum(line.startswith("gervini_table") for line in lines) == 8


def test_overrides_and_the_files_of_a_run(cli):
    code, table, _ = cli(
        *TABLE5, "reps=1e1", "design.n=200", "design.k=[3,4]", "design.beta=[[0,1]]"
    )
    assert code == 0 and "k = 4" in table
    assert ",".join(summary()) == "beta,n,epsilon,k,estimator,measure,value,mcse,n_used,n_failed"
    (folder,) = Path("runs").glob("gervini*")
    files = {
        "fits",
        "summary.csv",
        "comparison.csv",
        "table.md",
        "table.tex",
        "report.html",
        "config.yaml",
    }
    assert {path.name for path in folder.iterdir()} == files | {"run.json", ".seal"}
    config = yaml.safe_load((folder / "config.yaml").read_text())
    assert config["design"]["k"] == [3, 4] and "numpy" in config["versions"]
    assert [path.name for path in Path().iterdir()] == ["runs"]


@pytest.mark.parametrize("scheme", ["transposition", "leverage"])
def test_config_groups_can_be_swapped(cli, scheme):
    assert cli(*TABLE5, f"contamination={scheme}", "~design.k", "estimator=ml")[0] == 0
    assert list(summary()["estimator"]) == ["ml"] * 4
    added = ["experiment=gervini_table3", f"contamination={scheme}", "contamination.count=2"]
    assert cli(*TABLE5, *added, "estimator=ml")[0] == 0


def test_cells_asked_for_by_name_are_not_excluded(cli):
    assert cli("experiment=tutz_table1", "design.p=2", "design.n=30", *TABLE5[1:])[0] == 0
    assert set(summary()["n"]) == {30}


def test_a_setting_inside_an_interpolated_entry_can_be_overridden(cli):
    words = ["experiment=hobza_table4_2", "design.n=50", "estimators.median_5.k=10"]
    assert cli(*words, *TABLE5[1:])[0] == 0
    values = summary().groupby("estimator")["value"].apply(list)
    assert values["median_5"] == values["median_10"]


def test_a_sweep_ends_with_one_combined_summary(cli):
    output = cli("-m", *TABLE5, "design.n=50,60", "seed=1,2", "estimator=ml")[1]
    assert "All 4 jobs of the sweep" in output
    combined = pd.read_csv(next(Path("runs").glob("sweep*/summary.csv")))
    assert combined.groupby(["seed", "n"]).size().to_dict() == {
        (s, n): 8 for s in (1, 2) for n in (50, 60)
    }
    assert len(list(Path("runs").glob("gervini*"))) == 4


def test_a_sweeps_table_keeps_the_notes_of_its_jobs(cli):
    Path("gappy.py").write_text(
        "def mean(sample):\n    return sample.y.mean()\n"
        "def same(sample):\n    return mean(sample)\n"
        "def model(rng, n):\n    import simstudy\n"
        "    return simstudy.Sample(y=rng.normal(size=n), truth=0)\n"
        "def fragile(sample):\n    return mean(sample) if sample.y[0] < 0 else float('nan')\n"
    )
    Path("gaps.yaml").write_text(
        "model: gappy.model\ndesign: {n: 4}\nmeasures: [bias]\njobs: 1\nplots: []\n"
        "estimators: [gappy.mean, gappy.same, gappy.fragile]\n"
        "failures: {fallback: {fragile: mean}}"
    )
    cli("-m", "experiment=gaps", "reps=40,50")
    table = next(Path("runs").glob("sweep*/table.md")).read_text()
    assert all(f"With reps = {reps}: Where fragile failed" in table for reps in (40, 50))
    assert table.count("are identical") == 1


def test_a_dry_run_writes_nothing_and_counts_what_is_stored(cli):
    assert "to compute  640" in cli(*TABLE5, "--dry-run")[1]
    assert not Path("runs").exists()
    cli(*TABLE5)
    output = cli(*TABLE5, "reps=30", "--dry-run")[1]
    assert all(text in output for text in ("cells       8", "stored      640", "time", " MB"))


def test_replay_shows_the_sample_and_the_fits(cli):
    output = cli(*TABLE5, "design.beta=A", "design.k=2", "design.epsilon=0.1", "--replay", "3")[1]
    assert "truth = [0.   1.79]" in output and output.count("Fit: ok") == 8


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("place", ["studies/mine.yaml", "studies/experiment/mine.yaml"])
def test_own_configs_as_windows_editors_save_them(cli, encoding, place):
    Path(place).parent.mkdir(parents=True)
    Path(place).write_text(f"# @package _global_\n{OWN}", encoding, newline="\r\n")
    assert cli("--config-dir", "studies", "experiment=mine", "jobs=1")[1].startswith("Größe")


def test_an_own_config_wins_over_a_shipped_one_and_says_so(cli):
    Path("gervini_table5.yaml").write_text(OWN, "utf-8")
    _, table, messages = cli("experiment=gervini_table5", "jobs=1")
    assert table.startswith("Größe") and "in place of the shipped" in messages


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model: [unclosed", "mine.yaml is not valid YAML"),
        (OWN + "reps: 6", "duplicate key"),
        (OWN + "mesures: [bias]", "Did you mean 'measures'?"),
        ("defaults: [gervini_tabel5]", "Did you mean 'gervini_table5'?"),
        ("defaults: [mine]", "cannot extend a config of its own name"),
        ("estimators: [ml]", "model needs a value"),
        ("- a list", "must hold `key: value` lines"),
    ],
)
def test_mistakes_in_own_configs(cli, text, message):
    Path("mine.yaml").write_text(text, "utf-8")
    code, _, messages = cli("experiment=mine")
    assert code == 2 and message in messages


def test_text_never_escapes_the_runs_folder(cli):
    assert cli(*TABLE5, "estimator=ml", "title=../../up")[0] == 0
    assert {path.parent.parent for path in Path().rglob("summary.csv")} == {Path("runs")}
