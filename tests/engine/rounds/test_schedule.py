"""Tasks and files stay few, whatever the first fit costs and however many cells there are."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import toys

from simstudy.engine import task
from simstudy.engine.gaps import Gap
from simstudy.engine.rounds.schedule import schedule


def test_a_slow_first_call_does_not_set_the_pace(run, monkeypatch, calls):
    monkeypatch.setattr("simstudy.engine.rounds.runner.prove_methods", lambda *_: None)

    def compiles(sample):
        sys.calls.append(1)
        return toys.mean(sample)

    # The first call seems to take a minute.
    monkeypatch.setattr(task, "time", SimpleNamespace(perf_counter=lambda: 60 * bool(calls)))
    assert len(run(toys.study(estimators=[compiles], design={}, reps=2000)).fits()) == 2000
    assert len(toys.chunk_files()) == 2


def test_small_cells_share_files_and_a_write_lists_no_folder(run, monkeypatch):
    monkeypatch.setattr(task, "time", SimpleNamespace(perf_counter=lambda: 0.0))
    listings, glob = [], Path.glob
    monkeypatch.setattr(Path, "glob", lambda *given: listings.append(given) or glob(*given))
    monkeypatch.setattr("simstudy.engine.rounds.runner._UNSAVED_SECONDS", 0)
    run(toys.study(design={"n": list(range(2, 202))}, reps=2, measures=["bias"]))
    assert len(listings) < 20 < len(toys.chunk_files()) <= 2 * 17


@pytest.mark.parametrize("workers", [1, 2, 50])
def test_a_round_holds_each_replication_once_in_few_tasks(workers):
    rng = np.random.default_rng(1)
    for count in (1, 3, 500):
        work = [
            Gap(
                [
                    SimpleNamespace(
                        address=str(number), series=SimpleNamespace(in_blocks=number % 2)
                    )
                ],
                range(7, 8 + int(rng.lognormal(3, 1.5))),
            )
            for number in range(count)
        ]
        paces = {item.kind: rng.lognormal(-3, 4) for item in work}
        bundles = schedule(work, lambda item: item.fits, paces, workers)
        assert len(bundles) <= 2 * 16 * workers
        done = [(piece.kind, r) for bundle in bundles for piece in bundle for r in piece.span]
        assert sorted(done) == sorted((item.kind, r) for item in work for r in item.span)
