"""The kept error of a user's measure is never that of another function."""

from pathlib import Path

import numpy as np
import toys

from simstudy.core.steps import Step
from simstudy.engine.reuse.bootstraps import KeptBootstraps


class Quantile:
    def __init__(self, prob):
        self.prob = prob

    @np.errstate(all="ignore")
    def of(self, fits):
        return np.quantile(fits.estimate, self.prob)


def kept(function, compute):
    return KeptBootstraps(Path("store"))(Step(function, {}, {}), "the same fits", compute)


def test_an_error_is_kept_for_an_equal_function_alone():
    assert kept(Quantile(0.1).of, lambda: [1.0]) == kept(Quantile(0.1).of, lambda: [2.0]) == [1]
    assert kept(Quantile(0.9).of, lambda: [3.0]) == [3]
    with np.errstate(all="raise"):
        assert kept(Quantile(0.1).of, lambda: [4.0]) == [4]
    unseen = Quantile(prob for prob in [0.1]).of
    assert [kept(unseen, lambda: [5.0]), kept(unseen, lambda: [6.0])] == [[5], [6]]


def test_an_error_goes_with_the_file_that_was_read_for_it():
    for value in (1, 2):
        Path("c.txt").write_text(str(value))
        assert kept(Quantile(0.1).of, lambda: [float(np.loadtxt("c.txt"))]) == [value]


def test_pruning_removes_them(run, cli):
    run(toys.study(measures={"low": Quantile(0.1).of}, design={}))
    assert list(Path("runs/store").rglob("*.jsonl"))
    assert cli("prune", "--yes")[0] == 0
    assert not list(Path("runs/store").rglob("*.jsonl"))
