"""Small cells give the same rows in a stack as they do one by one."""

import numpy as np
import pandas as pd
import pytest

from simstudy.core.fits import Fits
from simstudy.core.sections import Failures
from simstudy.measures import performance
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.definition import define_measures
from simstudy.measures.summary import summary
from simstudy.measures.summary.frames import MARKING

NEEDS = {"mean": {"of": "loss"}, "bias_se": {"reps": 9}}
MEASURES = {name: NEEDS.get(name, {}) for name in performance.__all__} | {
    "scaled": {"_target_": "mse", "scale": "n", "where": {"estimator": "b"}},
    "tests": {"_target_": "rejection_rate", "alpha": [0.05, 0.5], "scale": 100},
}


def cell(number, reps):
    """Some cells have a flaw, each of another kind."""
    rng, shape = np.random.default_rng(number), (reps, 2)
    truth = np.tile([1.0, number % 2], (reps, 1))
    fits = {}
    for shift, name in enumerate("abcd"):
        fits[name] = Fits(
            truth + shift * rng.random() + rng.normal(size=shape),
            np.zeros(reps, np.int8),
            se=rng.uniform(0.5, 1.5, shape),
            df=rng.integers(3, 6, shape).astype(float),
            truth=truth,
            seconds=rng.random(reps),
            extra={"loss": rng.random(reps) + shift},
            names=("x", "y"),
        )
    fits["c"].p_value, fits["c"].omitted = rng.random(shape), np.tile([0.0, 1.0], (reps, 1))
    if number == 5:
        fits["a"].estimate[0, 1] = np.nan
    elif number == 8:
        fits["b"].se[1, 0] = np.nan
    elif number == 9:
        fits["b"].status[1] = 2
    sources = {"d": "other samples"}
    return CellFits({"n": 10 + number // 20, "i": number}, [*fits], fits.get, Failures(), sources)


@pytest.mark.parametrize(("reps", "without"), [(2, ""), (12, "relative_bias")])
def test_stacking_changes_nothing(monkeypatch, reps, without):
    names = [name for name in MEASURES if name != without]  # which a truth of zero leaves undefined
    measures = define_measures({name: MEASURES[name] for name in names}, ["n", "i"], ["a"])
    stacked_rows, made = summary.stacked_rows, []

    def counting(entries, cells):
        rows = stacked_rows(entries, cells)
        made.extend(filter(None, rows))
        return rows

    def summarised():
        found = summary.summarise_cells((cell(i, reps) for i in range(22)), measures, None)
        return pd.DataFrame(found.rows), found

    monkeypatch.setattr(summary, "stacked_rows", counting)
    together, first = summarised()
    assert len(made) >= 7
    monkeypatch.setattr(summary, "shape_of", lambda cell: None)
    apart, second = summarised()
    assert list(together.pop(MARKING)) == list(apart.pop(MARKING))
    pd.testing.assert_frame_equal(together, apart, rtol=1e-9)
    assert (first.failures, first.cautions) == (second.failures, second.cautions)
