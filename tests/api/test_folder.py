"""A finished folder is whole by itself, belongs to one study, and is only data."""

import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import toys
from pandas.testing import assert_frame_equal

import simstudy
from simstudy import StudyError

MINE = """
import simstudy
def model(rng, n=9, token=""): return simstudy.Sample(y=rng.normal(size=n), truth=0)
def mean(sample, token=""):
    if sample.y[0] > 1:
        raise ValueError(f"no access with {token} in {__file__}")
    return sample.y.mean()
"""
YAML = "model: {_target_: mine.model}\nestimators: [mine.mean]\nreps: 50\nplots: []\njobs: 1\n"


@pytest.fixture(autouse=True)
def own_study():
    Path("mine.py").write_text(MINE)
    Path("study.yaml").write_text(YAML)


def no_links(*_):
    raise OSError("this file system has no links")


@pytest.mark.parametrize("has_links", [True, False])
def test_a_folder_can_be_sent_alone(run, monkeypatch, has_links):
    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", no_links)
    results = run(toys.study())
    assert {path.stat().st_nlink for path in results.folder.glob("fits/*")} == {1 + has_links}
    fits, copy = results.fits(), shutil.copytree(results.folder, "elsewhere/renamed")
    shutil.rmtree("runs")
    assert_frame_equal(simstudy.load(copy).fits(), fits)
    assert len(simstudy.load(copy).summarise(["mae"])) == 4 and not Path("elsewhere/store").exists()


def test_an_edit_updates_the_folder_and_its_fits(run):
    first = run(toys.study(estimators={"m": lambda sample: 1.0}))
    second = run(toys.study(estimators={"m": lambda sample: 2.0}))
    assert first.folder == second.folder and set(first.fits()["estimate"]) == {1}
    held = {path.name for path in second.folder.glob("fits/*")}
    assert len(held) == len(second.record.pins) == 1
    assert set(simstudy.load(second.folder).fits()["estimate"]) == {2}


def test_prune_keeps_merged_shards_until_a_run_has_used_them(cli):
    for shard in (1, 2):
        cli("experiment=study", f"shard={shard}/2", f"runs=node{shard}")
        shutil.copytree(f"node{shard}/store", "runs/store", dirs_exist_ok=True)
    assert "Deleted 0 fits" in cli("prune", "--yes")[1]
    assert "Nothing to compute" in cli("experiment=study")[2]
    shutil.rmtree("runs/study")
    assert "Deleted 50 fits" in cli("prune", "--yes")[1]


@pytest.mark.parametrize("hold", [partial, lambda draw, data: lambda rng: draw(rng, data)])
def test_studies_that_differ_in_an_array_have_two_folders(run, hold):
    def resample(rng, data):
        return simstudy.Sample(y=rng.choice(data, 20), truth=data.mean())

    models = [hold(resample, data=np.arange(200.0) * scale) for scale in (1, 100)]
    first, second = (run(toys.study(model=model, design={})) for model in models)
    assert first.folder != second.folder
    assert simstudy.load(first.folder).summary.equals(first.summary)


def test_two_scripts_have_two_folders_and_an_edit_keeps_its_own():
    study = "simstudy.Study(model=model, estimators=[mean], reps=20)"
    for name, size in (("small.py", 9), ("large.py", 90), ("large.py", 80)):
        script = MINE.replace("n=9", f"n={size}") + f"simstudy.run({study}, jobs=1, report=False)"
        Path(name).write_text(script)
        subprocess.run([sys.executable, "-B", name], check=True, capture_output=True)
    assert len(list(Path("runs").glob("study-*"))) == 2


def test_configs_of_one_name_in_two_places_have_two_folders(cli):
    for place, reps in (("a", 10), ("b", 20), ("a", 30), ("b", 40)):
        Path(place).mkdir(exist_ok=True)
        Path(place, "study.yaml").write_text(YAML.replace("50", str(reps)))
        assert cli("-cd", place, "experiment=study")[0] == 0
    folders = sorted(Path("runs").glob("study*"))
    assert [simstudy.load(folder).record.cells[0].wanted for folder in folders] == [30, 40]
    assert cli("-cd", "a", "experiment=study", "hydra.run.dir=out")[0] == 0
    assert "another study" in cli("-cd", "b", "experiment=study", "hydra.run.dir=out")[2]


def test_a_name_that_several_runs_have_is_not_one_of_them(cli):
    cli("experiment=study"), cli("experiment=study", "reps=70")
    with pytest.raises(StudyError, match="study,reps=70/ study/"):
        simstudy.load("runs/study")
    assert len(simstudy.load("runs/study/").fits()) == 50


def test_a_sweep_loads_as_one_study(cli):
    cli("-m", "experiment=study", "design.n=5,10", "seed=1,2")
    folder = shutil.move(next(Path("runs").glob("sweep*")), "alone")
    job = simstudy.load("runs/study,design.n=10,seed=2")
    fits, summary = job.fits(), job.summary
    shutil.rmtree("runs")
    sweep = simstudy.load(folder)
    assert_frame_equal(sweep.fits(n=10, seed=2).drop(columns="seed"), fits)
    assert list(sweep.summary.query("n == 10 and seed == 2")["value"]) == list(summary["value"])
    assert len(sweep.summarise(["mae"])) == 4 and sweep.report().exists()


def test_an_interrupted_run_says_how_far_it_got(cli):
    cli("experiment=study", "shard=1/5")
    with pytest.raises(StudyError, match=r"10 of its 50 fits.*simstudy experiment=study"):
        simstudy.load("runs/study")


def test_a_users_figure_is_drawn_by_the_run_and_outlasts_a_new_report(run, cli):
    def own(results):
        return results.plot("distribution")

    folder = run(toys.study(plots=[own, "lollipop"], reps=5), report=True).folder
    for kind in ("png", "pdf"):
        shutil.copy(folder / f"plots/2_lollipop.{kind}", folder / f"plots/2027_submitted.{kind}")
    before = sorted(folder.glob("plots/*"))
    assert cli("report", str(folder))[0] == 0
    assert sorted(folder.glob("plots/*")) == before and len(before) == 6
    assert (folder / "report.html").read_text("utf-8").count("data:image/png") == 2


@pytest.mark.parametrize(
    "change",
    [
        {"plots": [{"_target_": "marks.plot"}]},
        {"plots": [{"_target_": "lines", "x": {"_target_": "marks.plot"}}]},
        {"checks": None, "config": {"seed": 1, "measures": {"marks.bias": {}}}},
        {"checks": None, "config": {"seed": 1, "measures": {"bias": "marks.bias"}}},
    ],
)
def test_nothing_that_a_record_names_is_imported(cli, change):
    cli("experiment=study")
    Path("marks.py").write_text("open('imported', 'w').close()")
    record = Path("runs/study/run.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | change))
    assert cli("report", "runs/study")[0] == 0 and not Path("imported").exists()


@pytest.mark.parametrize("change", [{"estimates": "../a.parquet"}, {"pins": {"/a.parquet": [0]}}])
def test_a_record_names_no_file_elsewhere(cli, change):
    cli("experiment=study")
    record = Path("runs/study/run.json")
    record.write_text(json.dumps(json.loads(record.read_text()) | change))
    with pytest.raises(StudyError, match="damaged"):
        simstudy.load("runs/study")


def test_no_file_holds_an_environment_variable_or_the_home_folder(cli, monkeypatch):
    home = str(Path.cwd())
    for name, value in {"HOME": home, "USERPROFILE": home, "TOKEN": "not-for-print"}.items():
        monkeypatch.setenv(name, value)
    Path("d.csv").write_text("y,x\n" + "".join(f"{i % 2},{i % 5}\n" for i in range(30)))
    Path("study.yaml").write_text(YAML + "design: {token: 'key ${oc.env:TOKEN}'}")
    asked = "estimators.mean._factors_=[token]"
    assert cli(f"experiment={home}/study.yaml", asked, f"hydra.run.dir={home}/runs/a/b")[0] == 0
    data = ["model=from_file", f"data={home}/d.csv", "formula=y ~ x", "estimators=[ml]"]
    Path("file.yaml").write_text("reps: 5\nplots: []")
    assert cli("experiment=file", *data)[0] == 0
    assert cli("summarise", f"{home}/d.csv", "estimate=x", "by=y", "plots=[]")[0] == 0
    for path in filter(Path.is_file, Path("runs").rglob("*")):
        assert b"not-for-print" not in path.read_bytes(), path
        assert home.encode() not in path.read_bytes(), path
    message = simstudy.load("runs/a/b").failures["message"][0]
    assert message.startswith("ValueError: no access with key ${oc.env:TOKEN} in ~")
