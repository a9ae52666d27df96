"""Flipped bits, file systems without locks, and kills at random moments."""

import errno
import fcntl
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import toys
from conftest import REFERENCE
from pandas.testing import assert_frame_equal

import simstudy
from simstudy.engine.rounds import runner
from simstudy.store.store import LostFits


@pytest.mark.parametrize("version", [1, 2])
def test_a_flipped_bit_in_a_footer_is_damage_or_harmless(run, version):
    if version == 1:
        shutil.copytree(REFERENCE / "format1", "runs")
    folder = "runs/frozen" if version == 1 else run(toys.study(design={}, reps=5)).folder
    results, path = simstudy.load(folder), min(toys.chunk_files())
    fits, data = results.fits(), path.read_bytes()
    footer = range(len(data) - 8 - int.from_bytes(data[-8:-4], "little"), len(data))
    named = [data.rindex(word) + len(word) for word in (b'"format"', b'"names"', b"simstudy")
             if word in data[footer.start :]]  # fmt: skip
    rng, noticed = np.random.default_rng(0), 0
    for place in [*rng.choice(footer, 60), *(at + step for at in named for step in range(-2, 8))]:
        damaged = bytearray(data)
        damaged[place] ^= 1 << rng.integers(2)
        path.write_bytes(damaged)
        try:
            assert_frame_equal(results.fits(), fits)
        except LostFits as lost:
            assert "damaged" in str(lost)
            noticed += 1
    assert noticed > 10


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_file_system_without_locks_is_no_obstacle(run, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    expected = run(toys.study(), runs="usual").fits()
    Path("runs/store").mkdir(parents=True)
    Path("runs/store/_lock").touch()  # as a killed job would leave it
    monkeypatch.setattr(fcntl, "flock", refuse)
    assert_frame_equal(run(toys.study()).fits(), expected)


def run_until_killed(run, study, step, **options):
    """In a fork that is killed outright at its `step`-th touch of a file. Says if it was."""
    if not (child := os.fork()):
        steps = iter(range(step))

        def tick(event, arguments):
            touched = event in ("open", "os.rename", "os.mkdir") and "runs" in str(arguments[0])
            if touched and next(steps, None) is None:
                os.kill(os.getpid(), signal.SIGKILL)

        try:
            sys.addaudithook(tick)
            run(study, **options)
            os._exit(0)
        finally:
            os._exit(1)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert code in (0, -signal.SIGKILL)
    return code != 0


def scaled(sample):
    return simstudy.Fit(sample.y[0] * float(os.environ["SCALE"]))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_kills_at_random_moments_lose_nothing_and_leave_nothing_stale(run, monkeypatch):
    monkeypatch.setattr(runner, "_UNSAVED_SECONDS", 0)
    study = toys.study(estimators=[toys.jittered, scaled], design={"n": list(range(2, 10))}, reps=6)
    rng, kills = np.random.default_rng(2026), 0
    for scale in ("1", "2"):  # the second is a change that only the check can see
        monkeypatch.setenv("SCALE", scale)
        expected = run(study, runs=f"unbroken{scale}").fits()
        for step in rng.integers(1, 45, 7):
            files = toys.chunk_files()
            kills += run_until_killed(run, study, step)
            assert files.items() <= toys.chunk_files().items()
        assert_frame_equal(run(study).fits(), expected, check_exact=True)
        assert (
            not toys.stored_rows().duplicated(["cell", "method", "replication", "revision"]).any()
        )
    assert kills >= 7
