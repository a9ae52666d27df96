import re
from pathlib import Path

import hydra
import pytest
import yaml
from hydra.core.config_store import ConfigStore

import simstudy

PLAIN = """# @package _global_
model:
  _target_: logistic
  beta: [0, 1]
estimators:
  - ml
design: {n: [20, 30]}
reps: 5  # few
"""


@pytest.mark.parametrize("name", ["study.YAML", "study.Yml"])
def test_the_case_of_a_suffix_does_not_matter(name):
    Path(name).write_text(PLAIN)
    assert simstudy.experiment("study").reps == 5


def test_a_suffix_that_an_editor_added_is_named():
    Path("study.yaml.txt").write_text(PLAIN)
    with pytest.raises(simstudy.StudyError, match=r"rename it study\.yaml"):
        simstudy.experiment("study")


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", " \u200b"])
def test_unusual_spaces_are_spaces_except_in_prose(space):
    title = f"Tableau{space}1{space}:{space}biais".replace(" ", "")
    Path("plain.yaml").write_text(f"{PLAIN}name: x\ntitle: {title}", "utf-8")
    Path("odd.yaml").write_text(f"{PLAIN}name: x \ntitle: ".replace(" ", space) + title, "utf-8")
    study = simstudy.experiment("odd")
    assert study == simstudy.experiment("plain") and study.title == title


def test_a_list_over_an_inherited_mapping_is_explained():
    Path("mine.yaml").write_text("defaults: [gervini_table5, _self_]\nestimators: [ml]")
    with pytest.raises(simstudy.StudyError, match="Write both as mappings"):
        simstudy.experiment("mine")


def test_inside_the_users_own_hydra_app(monkeypatch):
    Path("app.yaml").write_text("size: 3\ndesign:\n  k: [1, '${size}']")
    monkeypatch.setattr(ConfigStore.instance(), "repo", dict(ConfigStore.instance().repo))
    ConfigStore.instance().store("config", {"theirs": 1})
    with hydra.initialize_config_dir(str(Path.cwd()), version_base=None):
        design = hydra.compose("app").design
        assert simstudy.experiment("gervini_table5", design=design).design["k"] == [1, 3]
        assert hydra.compose("app", ["size=4"]).size == 4
        assert "launcher" in hydra.compose("app", return_hydra_config=True).hydra


def test_ratios_and_times_are_not_read_in_base_60(cli):
    Path("mine.yaml").write_text(
        PLAIN + "name: 1:2\ntitle: 'é 1:2'\ntime_limit: 1:30\n"
        "backend: {name: slurm, time: 2:00:00}",
        "utf-8",
    )
    config = yaml.safe_load(cli("experiment=mine", "--cfg")[1])
    assert (config["name"], config["title"], config["time_limit"]) == ("1:2", "é 1:2", 90)
    assert config["backend"]["time"] == "2:00:00"


def test_a_number_that_yaml_would_read_in_base_8_is_refused(cli):
    Path("mine.yaml").write_text(PLAIN + "seed: 010")
    code, _, messages = cli("experiment=mine", "--cfg")
    assert code == 2 and "010" in messages


@pytest.mark.parametrize("levels", ["10,20", "1:10", "0,5"])
def test_a_list_without_its_brackets_is_remarked_on(capsys, levels):
    Path("mine.yaml").write_text(PLAIN.replace("{n: [20, 30]}", f"\n  n: {levels}"))
    simstudy.experiment("mine")
    assert f"design.n is one level, the text '{levels}'" in capsys.readouterr().err


def test_a_path_needs_no_second_quoting(cli):
    Path("study (2), final.yaml").write_text(PLAIN)
    assert cli("experiment=study (2), final.yaml", "--cfg", "-p", "reps")[1].split()[-1] == "5"


def test_an_experiment_given_by_its_path(tmp_path):
    Path("far").mkdir()
    Path("far/base.yaml").write_text(PLAIN)
    Path("far/mine.yaml").write_text("defaults: [base, _self_]\nseed: 3")
    for path in (tmp_path / "far/mine.yaml", "./far/mine.yaml", f"../{tmp_path.name}/far/mine"):
        study = simstudy.experiment(str(path))
        assert (study.name, study.reps, study.seed) == ("mine", 5, 3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("design: {n:5}", "line 2: 'n:5' is a key with no value"),
        ("design: {n=5}", "'n=5' is a key with no value"),
        ("design: {k: [1, 2], epsilon: 0,1}", "'1' is a key with no value"),
        ("reps:6\nseed: 1", "a colon and then a space"),
        ("title: In ${US dollars", "starts an interpolation"),
        ("design.n: 5", "as `design: {n: ...}`"),
    ],
)
def test_slips_of_syntax_are_named(line, message):
    Path("mine.yaml").write_text(f"model: logistic\n{line}")
    with pytest.raises(simstudy.StudyError, match=re.escape(message)):
        simstudy.experiment("mine")


def test_configs_that_extend_each_other_are_refused():
    Path("a.yaml").write_text("defaults: [b]")
    Path("b.yaml").write_text("defaults: [a]")
    with pytest.raises(simstudy.StudyError, match="in a circle"):
        simstudy.experiment("a")
