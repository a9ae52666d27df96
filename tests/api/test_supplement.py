"""An exported archive verifies elsewhere, and does not once it is altered."""

import json
import os
import subprocess
import sys
import zipfile
from hashlib import sha256
from pathlib import Path

import pytest

import simstudy

FILES = {
    "code/study.py": """
import os
import pandas as pd
import simstudy
from helpers import shrunk

DATA = pd.read_csv("data/weights.csv")["weight"].to_numpy()
if os.path.exists(".env"):
    open(".env").read()

def model(rng, n):
    return simstudy.Sample(y=rng.choice(DATA, n), truth=DATA.mean())

def within(fits):
    return abs(fits.error) < 1

keys = {"design": {"n": [5, 9]}, "measures": ["bias", within], "reps": 30}
study = simstudy.Study(name="main", model=model, estimators=[shrunk], **keys)
if __name__ == "__main__":
    simstudy.run(study, report=False)
    open("finished", "a").write(".")
""",
    "code/helpers.py": """
import patsy

def shrunk(sample):
    return 0.9 * patsy.builtins.I(sample.y).mean()
""",
    "code/unused.py": "",
    "data/weights.csv": "weight\n1\n2\n4\n8\n",
    "data/private.csv": "name\nsecret\n",
    ".env": "TOKEN=secret",
    "line.yaml": "model: {_target_: linear, n: 9, p: 1}\nestimators: [ols]\nreps: 9\nplots: []",
}


def command(*words, cwd):
    return subprocess.run([sys.executable, *words], cwd=cwd, capture_output=True, text=True)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    for name, text in FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    command("code/study.py", cwd=folder).check_returncode()
    command("-m", "simstudy", "experiment=line", cwd=folder).check_returncode()
    (next(folder.glob("runs/main*")) / "notes.txt").write_text("mine")
    done = command(
        "-m", "simstudy", "export", "runs/main", "runs/line", "--to", "s.zip", cwd=folder
    )
    assert done.returncode == 0 and "data/weights.csv" in done.stdout, done.stderr
    return folder


@pytest.fixture
def unpacked(project):
    with zipfile.ZipFile(project / "s.zip") as archive:
        archive.extractall("there")
    return Path("there")


def test_the_archive_has_what_the_studies_used_and_nothing_else(project, unpacked):
    files = [path for path in unpacked.rglob("*") if path.is_file()]
    sources = {path.relative_to(unpacked).as_posix() for path in files if "runs" not in path.parts}
    assert sources == {"code/study.py", "code/helpers.py", "data/weights.csv", "line.yaml"} | {
        "README.md",
        "requirements.txt",
        "manifest.json",
    }
    assert not any(
        path.name == "notes.txt" or os.fsencode(project) in path.read_bytes() for path in files
    )
    assert "patsy==" in (unpacked / "requirements.txt").read_text()
    readme = (unpacked / "README.md").read_text()
    assert "python code/study.py" in readme and "logical cores" in readme
    assert "patsy" in simstudy.load("there/runs/main").record.versions
    assert (project / "finished").read_text() == "."


def test_it_verifies_elsewhere_and_tells_of_other_versions(unpacked, cli):
    manifest = json.loads((unpacked / "manifest.json").read_text())
    manifest["versions"]["numpy"] = "1.0"
    (unpacked / "manifest.json").write_text(json.dumps(manifest))
    before = sorted(unpacked.rglob("*"))
    code, output, _ = cli("verify", "there")
    assert code == 0 and "10 fits were computed again" in output and "numpy was 1.0" in output
    assert sorted(unpacked.rglob("*")) == before


def shifted_value(data):
    record = json.loads(data)
    record["summary"][1]["value"] += 0.1
    return json.dumps(record).encode()


@pytest.mark.parametrize(
    ("pattern", "alter", "message"),
    [
        (
            "code/helpers.py",
            lambda data: data.replace(b"0.9", b"0.8"),
            "shrunk gives another estimate",
        ),
        ("runs/main*/fits/*", lambda data: data[:200] + bytes(8) + data[208:], "damaged"),
        ("runs/main*/table.tex", lambda data: data.replace(b"0.", b"1."), "table.tex is not what"),
        ("runs/main*/run.json", shifted_value, "not those of the stored fits, such as within"),
    ],
)
def test_an_alteration_is_found_even_if_the_manifest_hides_it(
    unpacked, cli, pattern, alter, message
):
    path = next(unpacked.glob(pattern))
    path.write_bytes(alter(path.read_bytes()))
    manifest = json.loads((unpacked / "manifest.json").read_text())
    manifest["files"][path.relative_to(unpacked).as_posix()] = sha256(path.read_bytes()).hexdigest()
    manifest["runs"] = manifest["runs"][:1]
    (unpacked / "line.yaml").write_text("")
    (unpacked / "manifest.json").write_text(json.dumps(manifest))
    code, output, _ = cli("verify", "there")
    assert code == 1 and message in output and "line.yaml has been altered" in output


def test_code_that_has_changed_since_the_run_is_not_exported(unpacked, cli, monkeypatch):
    monkeypatch.chdir(unpacked)
    Path("data/weights.csv").write_text("weight\n3\n")
    code, _, said = cli("export", "runs/main")
    assert code == 2 and "run it again" in said and not Path("supplement.zip").exists()


def test_a_runs_config_runs_again_as_it_is(project, unpacked):
    folder = next(unpacked.glob("runs/main*")).relative_to(unpacked)
    command(
        "-m", "simstudy", f"experiment={folder}/config.yaml", "runs=again", "plots=[]", cwd=unpacked
    ).check_returncode()
    (again,) = unpacked.glob("again/*/summary.csv")
    assert again.read_text() == (unpacked / folder / "summary.csv").read_text()


def test_what_is_missing_is_named_without_a_traceback(unpacked, cli):
    assert "none.zip does not exist" in cli("verify", "none.zip")[2]
    Path("cut.zip").write_bytes(b"PK")
    assert "is damaged" in cli("verify", "cut.zip")[2]
    (unpacked / "code/study.py").unlink()
    code, output, _ = cli("verify", "there")
    assert code == 1 and "code/study.py is missing" in output and "runpy" not in output
