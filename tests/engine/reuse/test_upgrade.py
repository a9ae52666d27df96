"""The fits of earlier releases stay in use."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from conftest import REFERENCE
from pandas.testing import assert_frame_equal

import simstudy
from simstudy.store.store import Store


@pytest.fixture
def old(monkeypatch):
    """The programs of release 0.2, beside the store that they wrote."""
    monkeypatch.syspath_prepend(REFERENCE.with_name("release"))
    import programs_for_0_2

    shutil.copytree(programs_for_0_2.FROZEN / "runs", "runs")
    store = Store(Path("runs"))
    then = {n: v for f in store.files() for n, v in store.header(f).recipe.ingredients.items()}
    # A new NumPy or scipy rightly refits, so these are made to seem the same.
    monkeypatch.setattr(
        "simstudy.study.hashes.keys.installed_version", lambda name: then.get(f"package {name}", "")
    )
    monkeypatch.setattr("simstudy.study.hashes.files.installed_version", lambda name: "")
    return programs_for_0_2


@pytest.mark.parametrize("name", ["rows", "tests", "library"])
def test_built_ins_and_plain_functions_of_0_2_are_not_fitted_again(run, capsys, old, name):
    before = simstudy.load(next(Path("runs").glob(f"{name}-*"))).fits()
    after = run(old.STUDIES[name](), quiet=False).fits()
    assert "Nothing to compute" in capsys.readouterr().err
    assert_frame_equal(after[list(before)], before, check_exact=True)
    run(old.STUDIES[name](), quiet=False)
    assert capsys.readouterr().err.startswith("Nothing to compute")


def test_an_edit_made_since_0_2_refits_and_keep_adopts(run, capsys, monkeypatch, old):
    def line(rng, x, noise=1.0):
        y = noise * rng.normal(size=len(x)) + 2 * x
        return simstudy.Sample(y=y, x=x, truth={"slope": 2, "variance": noise**2})

    study = old.rows_study()
    study.model = line
    run(study, quiet=False, keep="ratios")
    said = capsys.readouterr().err
    assert "ratios: keeping 50 earlier fits" in said and "Computed 50 fits" in said
    assert "since simstudy 0.2.0 stored its fits (keep=through_origin would adopt them)" in said


def test_fits_of_0_2_that_fail_the_check_are_not_adopted(run, capsys, monkeypatch, old):
    monkeypatch.setattr(np.random, "PCG64DXSM", np.random.PCG64)
    results = run(old.library_study(), quiet=False)
    assert "ml: its results have changed" in capsys.readouterr().err
    assert_frame_equal(results.fits(), run(old.library_study(), runs="fresh").fits())


def test_keep_adopts_the_fits_of_release_0_1(cli, monkeypatch):
    release = REFERENCE.with_name("release")
    monkeypatch.syspath_prepend(release)
    shutil.copytree(release / "written_by_0_1/runs", "runs")
    shutil.copy("runs/old/config.yaml", "old.yaml")
    text = Path("old.yaml").read_text()
    Path("old.yaml").write_text(text[text.index("model:") : text.index("plots:")] + "plots: []")
    old = simstudy.load("runs/old").fits()
    assert "keep=noisy would adopt them" in cli("experiment=old", "--dry-run")[2]
    said = cli("experiment=old", "jobs=1", "keep=noisy")[2]
    assert "noisy: keeping 30 earlier fits" in said and "Computed 30 fits" in said
    assert_frame_equal(simstudy.load("runs/old").fits()[list(old)], old, atol=1e-6)
