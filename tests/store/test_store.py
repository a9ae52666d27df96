"""Damage, full disks, merging, formats and pruning."""

import errno
import json
import shutil
from pathlib import Path

import pytest
import toys
from conftest import REFERENCE
from pandas.testing import assert_frame_equal

import simstudy
from simstudy.store import catalogue

STUDY = "model: toys.normal\nestimators: [toys.mean, toys.jittered]\nreps: 50\nplots: []"


def flip_a_bit_of_an_estimate(data, fits):
    at = next(p for v in fits["estimate"].to_numpy() if (p := data.find(v.tobytes())) > 0)
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.parametrize(
    "damage",
    [lambda data, fits: data[: len(data) // 2], lambda data, fits: b"", flip_a_bit_of_an_estimate],
)
def test_damaged_chunks_are_recomputed(run, capsys, damage):
    results = run(toys.study())
    fits = results.fits()
    for path in list(toys.chunk_files())[:3]:
        path.write_bytes(damage(path.read_bytes(), fits))
    with pytest.raises(simstudy.StudyError, match="damaged"):
        simstudy.load(results.folder).fits()
    assert_frame_equal(run(toys.study(), quiet=False).fits(), fits, check_exact=True)
    assert "was damaged" in capsys.readouterr().err
    assert len(toys.stored_rows()) == len(fits)


def test_a_chunk_under_the_wrong_name_is_not_believed(run):
    fits = run(toys.study()).fits()
    first, second = list(toys.chunk_files())[:2]
    shutil.copyfile(first, second)
    assert_frame_equal(run(toys.study()).fits(), fits)


def test_a_full_disk_gives_a_message_and_leaves_no_partial_file(run, monkeypatch):
    write = Path.write_bytes

    def fills_up(path, data):
        if not toys.chunk_files():
            return write(path, data)
        write(path, data[:10])
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fills_up)
        with pytest.raises(simstudy.StudyError, match=r"No space left.*same command"):
            run(toys.study())
    assert len(list(Path("runs/store").glob("*/*"))) == 1
    assert_frame_equal(run(toys.study()).fits(), run(toys.study(), runs="fresh").fits())


def test_rows_that_another_run_stored_meanwhile_are_not_added_twice(run, monkeypatch):
    add = catalogue.Catalogue.add

    def overtaken(self, entries):
        monkeypatch.setattr(catalogue.Catalogue, "add", add)
        run(toys.study(reps=10))
        add(self, entries)

    monkeypatch.setattr(catalogue.Catalogue, "add", overtaken)
    assert_frame_equal(run(toys.study()).fits(), run(toys.study(), runs="whole").fits())
    assert_frame_equal(toys.stored_rows(), toys.stored_rows("whole"))


def test_shards_merge_by_copying_and_a_plain_run_fills_the_gaps(cli):
    Path("s.yaml").write_text(STUDY)
    for shard in (1, 3):
        assert cli("experiment=s", f"shard={shard}/3", f"runs=node{shard}", "jobs=1")[:2] == (0, "")
        shutil.copytree(f"node{shard}/store", "runs/store", dirs_exist_ok=True)
    _, table, messages = cli("experiment=s", "jobs=1")
    assert "Computed 34 fits" in messages
    assert table == cli("experiment=s", "jobs=1", "runs=whole")[1]
    assert_frame_equal(toys.stored_rows(), toys.stored_rows("whole"))


def test_overlapping_stores_count_each_replication_once(run):
    run(toys.study(reps=25))
    whole = run(toys.study(), runs="other")
    shutil.copytree("other/store", "runs/store", dirs_exist_ok=True)
    assert_frame_equal(run(toys.study()).fits(), whole.fits())


def test_the_frozen_store_of_format_1_opens_whole(cli):
    """Never regenerate reference/format1: it stands for the stores that users already have."""
    shutil.copytree(REFERENCE / "format1", "runs")
    results = simstudy.load("runs/frozen")
    fits, rows = results.fits(), toys.stored_rows()
    assert len(fits) == len(rows) == 2 * 2 * 12 * 2
    assert set(fits["status"]) == {"ok", "separation", "error"}
    assert sorted(fits["estimate"].dropna()) == sorted(rows["estimate"].dropna())
    assert set(fits["message"]) == {"", "ValueError: too few ones"}
    assert {"df", "prob_mse", "ones"} <= set(fits)
    again, stored = results.summarise(["bias", "coverage"]), results.summary
    # That release gave a share of 0 or 1 no Monte Carlo error.
    again.loc[(stored["measure"] == "coverage") & stored["value"].isin([0, 1]), "mcse"] = 0.0
    assert_frame_equal(again, stored)
    assert cli("report", "runs/frozen")[0] == 0
    assert "too few ones" in Path("runs/frozen/report.html").read_text()


def test_newer_formats_are_refused_and_left_alone(run, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(catalogue, "FORMAT", 99)
        with pytest.raises(simstudy.StudyError, match="has format 99"):
            run(toys.study())
    Path("runs/store/_format").write_text("99")
    folder = run(toys.study(), runs="other").folder
    files, refusal = toys.chunk_files(), pytest.raises(simstudy.StudyError, match="has format 99")
    with refusal:
        run(toys.study())
    Path("runs/store/_format").unlink()
    with refusal:
        run(toys.study())
    record = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(record | {"format": 99, "novelty": 1}))
    with refusal:
        simstudy.load(folder)
    assert toys.chunk_files() == files


def test_prune_removes_only_what_no_folder_uses(cli):
    Path("s.yaml").write_text(STUDY)
    cli("experiment=s", "jobs=1")
    cli("experiment=s", "jobs=1", "seed=5", "shard=1/2")
    Path("s.yaml").write_text(STUDY.replace("toys.jittered", "toys.picky"))
    cli("experiment=s", "jobs=1")
    assert "50 fits       0.0 MB  stale" in cli("store")[1]
    assert "--yes" in cli("prune")[1] and len(toys.stored_rows()) == 200
    assert "Deleted 50 fits" in cli("prune", "--yes")[1]
    assert len(toys.stored_rows()) == 150
    assert "Nothing to compute" in cli("experiment=s", "jobs=1")[2]
