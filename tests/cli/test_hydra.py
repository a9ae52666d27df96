"""What Hydra's tutorial teaches works, or is refused with what to do instead."""

import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

import simstudy

OWN = "model: toys.normal\nestimators: {mean: toys.mean}\nreps: 5\nplots: []\njobs: 1\n"


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, "utf-8")


@pytest.fixture(autouse=True)
def own_study(empty_folder):
    write({"own.yaml": OWN})


@pytest.fixture
def configs(cli):
    """The resolved config of each job of a command line."""

    def configs(*words):
        code, output, messages = cli("--cfg", *words)
        assert code == 0, messages
        return [yaml.safe_load(text) for text in output.strip().split("\n\n")]

    return configs


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("hydra/launcher=joblib", "use jobs=N"),
        ("-m hydra.launcher.n_jobs=4", "backend=slurm"),
        ("-m hydra/sweeper=optuna", "simstudy solve"),
        ("hydra.job.chdir=true", "hydra.run.dir=DIR"),
        ("hydra.run.dri=x", "Did you mean 'hydra.run.dir'?"),
        ("-m hydra.run.dir=x seed=1,2", "a sweep takes hydra.sweep.dir"),
        ("hydra.sweep.dir=x", "only with -m"),
        ("-m seed=1,2 hydra.sweep.subdir=x", "2 jobs would write to"),
        ("hydra.run.dir=runs/store/x", "belongs to the store"),
        ("hydra.run.dir=own.yaml", "is a file"),
        ("-m seed=interval(1,5)", "List the values"),
        ("-m seed=range(5,1)", "has no values"),
        ("design.n=range(1,5,0)", "never ends"),
        ("seed=range(3)", "add -m"),
        ("-m experiment=glob(nothing*)", "matches none of"),
        ("-m seed=glob(*)", "among a config group's files"),
        ("seed@x=3", "unknown config group 'seed'"),
        ("design.n=range(1000000000)", "cells = 1,000,000,000 is past the limit"),
        ("design.n=range(0,1,1e-9)", "cells = 1,000,000,000 is past the limit"),
        ("-m seed=shuffle(range(1000000000))", "a sweep of 1,000,000,000 jobs"),
        ("-m seed=range(1000) reps=range(1,1001)", "a sweep of 1,000,000 jobs"),
        ("--resolve", "goes with --cfg"),
        ("own.yaml", "write experiment=own.yaml"),
        ("design=[{n:5},{n:6}] design.n=7", "as in design.0.n"),
        ("estimator=[ml,nothing]", "unknown estimator 'nothing'"),
    ],
)
def test_refusals_say_what_to_do(cli, words, message):
    code, output, messages = cli("experiment=own", *words.split())
    assert (code, output) == (2, "") and message in messages
    assert not Path("runs").exists()


def test_a_command_does_not_run_when_asked_only_to_look(cli):
    assert "--dry-run is for experiment=NAME" in cli("prune", "--yes", "--dry-run")[2]


@pytest.mark.parametrize(
    ("own", "word", "expected"),
    [
        ("contamination: {count: 2}", "contamination=none", None),
        ("contamination: null", "contamination=leverage", "simstudy.contamination.leverage"),
        ("contamination: {_target_: leverage}", "contamination=point_mass", "point_mass"),
    ],
)
def test_a_chosen_group_wins_over_the_experiments_own_keys(own, word, expected):
    write({"mine.yaml": f"defaults: [gervini_table5, _self_]\n{own}"})
    found = simstudy.experiment("mine", contamination=word.partition("=")[2]).contamination
    assert found is None if expected is None else found["_target_"].endswith(expected)


def test_a_chosen_backend_wins_and_the_same_one_keeps_its_settings(configs):
    write({"far.yaml": OWN + "backend: {name: dask, address: 'tcp://127.0.0.1:1'}"})
    loky, dask = configs("-m", "experiment=far", "backend=loky,dask")
    assert loky["backend"] == {"name": "loky"} and dask["backend"]["address"].endswith(":1")


def test_what_does_not_take_effect_is_remarked_on(cli):
    write(
        {
            "design/big.yaml": "n: 500",
            "mine.yaml": "defaults: [own, {design: big}, _self_]\ndesign: {n: 7}\n"
            "hydra: {job: {chdir: true}, output_subdir: null, sweeper: {params: {seed: '1,2'}}}",
        }
    )
    code, _, messages = cli("experiment=mine", "design=big", "--cfg")
    assert code == 0 and len(messages.splitlines()) == 3
    assert all(text in messages for text in ("sets design.n itself", "chdir", "only with -m"))
    messages = cli("experiment=shootout", "contamination=none", "design.n=50", "--cfg")[2]
    assert "does not hold where outliers is point_mass, transposition, leverage" in messages


def test_a_primary_config_with_groups_of_its_own(configs, cli):
    write(
        {
            "conf/config.yaml": "defaults:\n- model: logistic\n- estimator: ml\n- size: small\n"
            "- backend: dask\n- experiment: null\n- _self_\n"
            "model: {beta: [0, 1]}\ndesign:\n  n: ${size.n}\ntitle: ${hydra:runtime.choices.size}",
            "conf/size/small.yaml": "n: 20",
            "conf/size/large.yaml": "n: 2000",
            "conf/experiment/a/big.yaml": "defaults: [{override /size: large}]",
        }
    )
    for words in [
        "-cp conf",
        "--config-path conf --config-name config.yaml",
        "-cd conf -cn config",
    ]:
        (config,) = configs(*words.split(), "--resolve")
        assert (config["design"], config["title"]) == ({"n": 20}, "small")
        assert config["backend"]["name"] == "dask" and list(config["estimators"]) == ["ml"]
    assert configs("-cp", "conf", "+experiment=a/big")[0]["design"] == {"n": 2000}
    assert configs("-cp", "conf", "size.n=30", "-p", "design") == [{"n": 30}]
    assert configs("-cp", "conf", "-m", "size=glob(*)", "-p", "design.n") == [2000, 20]
    assert "Did you mean 'size.n'?" in cli("-cp", "conf", "size.m=3")[2]
    assert "Did you mean 'large'?" in cli("-cp", "conf", "size=larg")[2]


def test_an_experiment_may_override_a_group_that_nothing_lists():
    write({"mine.yaml": "defaults: [{override /model: bernoulli}, {override /estimator: ml}]"})
    assert simstudy.experiment("mine").model["_target_"].endswith("bernoulli")
    assert simstudy.experiment("mine", model="logistic").model["_target_"].endswith("logistic")


def test_a_group_at_a_package_and_a_place_in_a_list(configs):
    write({"fitter/middle.yaml": "_target_: toys.mean"})
    words = ["+fitter@estimators.b=middle", "design.n=[5,6]", "design.n.1=9"]
    (config,) = configs("experiment=own", *words)
    assert list(config["estimators"]) == ["mean", "b"] and config["design"] == {"n": [5, 9]}


def test_experiments_in_subfolders(configs, cli):
    write(
        {
            "experiment/paper/a.yaml": "defaults: [own, _self_]\nseed: 2",
            "experiment/paper/b.yaml": "defaults: [a, _self_]\nreps: 3",
            "experiment/paper/c.yaml": "defaults: [/experiment/paper/b, ../../experiment/top]",
            "experiment/top.yaml": "seed: 4",
        }
    )
    found = configs("-m", "experiment=glob(paper/*)")
    assert [(own["seed"], own["reps"]) for own in found] == [(2, 5), (2, 3), (4, 3)]
    assert "paper/b" in cli()[1].split()


@pytest.mark.parametrize(
    ("group", "text", "package"),
    [
        ("estimator", "mel: {}", "estimators"),
        ("estimator", "_target_: mel", "estimators.x"),
        ("extra", "reps: 3", "_global_"),
    ],
)
def test_a_missing_package_line_is_named(cli, group, text, package):
    write({f"{group}/x.yaml": text})
    messages = cli("experiment=own", f"{group}=x")[2]
    assert f"x.yaml needs `# @package {package}` as its first line" in messages


def test_a_range_gives_a_factor_its_levels(configs):
    assert configs("experiment=own", "design.n=range(10,40,10)")[0]["design"]["n"] == [10, 20, 30]
    write({"mine.yaml": "defaults: [gervini_table5, _self_]\ndesign:\n  epsilon: range(0,0.4,0.1)"})
    assert simstudy.experiment("mine").design["epsilon"] == [0, 0.1, 0.2, 0.3]


def test_a_sweep_in_a_file(configs):
    sweeper = "hydra:\n  sweeper:\n    params:\n      seed: 1,2\n      +design.n: range(5,7)\n"
    write({"a.yaml": OWN + sweeper, "b.yaml": OWN + sweeper + "  mode: MULTIRUN"})
    jobs = [(own["seed"], own["design"]["n"]) for own in configs("-m", "experiment=a")]
    assert jobs == [(1, 5), (1, 6), (2, 5), (2, 6)]
    assert [own["seed"] for own in configs("experiment=b", "seed=7,8")] == [7, 7, 8, 8]


def test_a_sweep_names_all_its_bad_values(cli):
    code, _, messages = cli("-m", "experiment=own,onw", "reps=0,5,many", "seed=1,-1")
    assert code == 2 and "11 of the sweep's 12 jobs" in messages
    assert all(text in messages for text in ("'onw'", "reps=0", "reps='many'", "seed=-1"))


def test_a_run_outside_runs_keeps_its_fits(cli):
    Path("project").mkdir()
    assert cli("experiment=own", "runs=project/runs")[0] == 0
    usual = simstudy.load("project/runs/own").fits()
    shutil.rmtree("project/runs/own")
    where = "hydra.run.dir=project/my out/${hydra.job.name}_${reps}"
    assert cli("experiment=own", "runs=project/runs", where)[0] == 0
    Path("project").rename("moved")
    assert "Deleted 0 fits" in cli("prune", "--yes", "runs=moved/runs")[1]
    pd.testing.assert_frame_equal(simstudy.load("moved/my out/own_5").fits(), usual)
    shutil.rmtree("moved/my out")
    _, output, messages = cli("prune", "--yes", "runs=moved/runs")
    assert "Deleted 5 fits" in output and "no longer there" in messages


def test_a_run_overwrites_nothing_of_the_users(cli):
    write({"config.yaml": OWN})
    assert "would overwrite config.yaml" in cli("-cn", "config", "hydra.run.dir=.")[2]
    assert Path("config.yaml").read_text() == OWN


def test_a_sweep_in_a_folder_of_its_own(cli):
    assert cli("-m", "experiment=own", "seed=1,2", "hydra.sweep.dir=out/${now:%H%M%S%f}")[0] == 0
    (folder,) = Path("out").iterdir()
    assert set(pd.read_csv(folder / "summary.csv")["seed"]) == {1, 2}
    second = simstudy.load(folder / "1")
    assert second.record.config["seed"] == 2 and len(second.fits()) == 5


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("simstudy experiment=ow", ["experiment=own"]),
        ("simstudy +contamination=p", ["+contamination=point_mass"]),
        ("simstudy experiment=gervini_table5 design.e", ["design.epsilon="]),
        ("simstudy rep", ["report", "reproduce-all", "reps="]),
        ("simstudy --dry", ["--dry-run"]),
        ("simstudy experiment=absent design.", []),
    ],
)
def test_completion(cli, monkeypatch, line, expected):
    write({"own$(x).yaml": OWN})
    monkeypatch.setenv("COMP_LINE", line)
    assert cli("-sc", "query=bash")[1].split() == expected


@pytest.mark.parametrize("path", [r"\\server\share\a b.csv", r"C:\new\table.csv"])
def test_a_windows_path_keeps_its_backslashes(configs, path):
    assert configs("experiment=own", f"title={path}")[0]["title"] == path


def test_a_factor_may_be_a_greek_letter(configs):
    code = "import simstudy\ndef model(rng, σ): return simstudy.Sample(y=rng.normal(0, σ, 3))"
    write({"mine.py": code, "own.yaml": OWN.replace("toys.normal", "mine.model")})
    assert configs("experiment=own", "design.σ=3")[0]["design"] == {"σ": 3}


def test_hydras_output_dir_is_the_runs_folder(cli):
    write({"own.yaml": OWN + "aims: ${hydra:runtime.output_dir}"})
    assert cli("experiment=own", "hydra.run.dir=there")[0] == 0
    assert Path(simstudy.load("there").record.aims).expanduser() == Path("there").resolve()


def test_a_listed_measure_may_have_options(cli):
    write({"own.yaml": OWN + "measures: [bias, {coverage: {level: 0.8}}]"})
    assert cli("experiment=own")[0] == 0
    assert simstudy.load("runs/own").markings["nominal"].dropna().tolist() == [0.8]


def test_a_file_that_the_users_module_left_open_is_flushed():
    code = "log = open('log', 'w')\nlog.write('kept')\nfrom toys import normal\n"
    write({"mine.py": code, "own.yaml": OWN.replace("toys.normal", "mine.normal")})
    shutil.copy(Path(__file__).parents[1] / "toys.py", ".")
    subprocess.run([sys.executable, "-m", "simstudy", "experiment=own"], check=True)
    assert Path("log").read_text() == "kept"
