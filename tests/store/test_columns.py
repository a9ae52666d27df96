"""Decisions, statistics and text, from an estimator through the store and back."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars
import pytest
import toys
from numpy.testing import assert_array_equal

import simstudy
from simstudy import Fit, Sample, Study
from simstudy.core.fits import Fits
from simstudy.store.store import Store

REPS = 40


def pair(rng):
    return Sample(rng.normal(size=2), truth={"a": 0.0, "b": 0.0})


def plain(sample):
    a, b = sample.y
    look = {"look": "early"} if a > 0.5 else {"look": 2} if a > 0 else {}
    return Fit(reject={"b": b > 0, "a": a > 0}, statistic={"a": a, "b": b}, extra={"a": a, **look})


@simstudy.vectorised
def at_once(sample):
    a, b = sample.y.T
    look = np.where(a > 0.5, "early", np.where(a > 0, "2", None))
    return Fit(
        reject={"b": b > 0, "a": a > 0}, statistic={"a": a, "b": b}, extra={"a": a, "look": look}
    )


def agrees(sample, fit):
    return fit.reject["a"] == (fit.statistic["a"] > 0)


def stored(tmp_path):
    store = Store(tmp_path / "runs")
    segments = [
        (segment.start, store.fits(file, index).first)
        for file in store.files()
        for index, segment in enumerate(store.header(file).segments)
    ]
    return Fits.concatenate([fits for _, fits in sorted(segments, key=lambda each: each[0])])


@pytest.mark.parametrize("method", [plain, at_once])
def test_decisions_and_text_come_back_from_the_store(run, tmp_path, method):
    study = Study(
        model=pair,
        estimators={"it": method},
        losses={"agrees": agrees},
        measures={"mean": {"of": "agrees"}},
        reps=REPS,
    )
    run(study)
    fits = stored(tmp_path)
    y = np.array([simstudy.replay(study, r).sample.y for r in range(REPS)])
    looks = ["early" if a > 0.5 else "2" if a > 0 else None for a in y[:, 0]]
    assert set(looks) == {"early", "2", None}
    assert_array_equal(fits.statistic, y)
    assert_array_equal(fits.reject, y > 0)
    assert fits.extra["look"].tolist() == looks
    assert (fits.extra["agrees"] == 1).all()
    again = simstudy.replay(study, looks.index("early")).fits["it"]
    assert (again.extra["look"], again.reject[0]) == ("early", 1)
    rows = pd.read_parquet("runs/store").sort_values(["replication", "coefficient"])
    assert_array_equal(rows["statistic"], y.ravel())
    assert (rows["text_look"] == "early").sum() == 2 * looks.count("early")


def test_a_factor_keeps_the_name_statistic(run, tmp_path):
    def method(sample, statistic):
        return Fit(sample.y.mean(), statistic=statistic + 1)

    run(toys.study(estimators={"it": method}, design={"statistic": [7]}))
    rows = pd.read_parquet("runs/store")
    assert (set(rows["statistic"]), set(rows["fit_statistic"])) == ({7}, {8})
    assert (stored(tmp_path).statistic == 8).all()


def test_the_manuals_recipes_read_studies_whose_columns_clash(run):
    def model(rng, n=1, N=1):
        return Sample(rng.normal(), truth=0)

    for design, extra in [({"n": 5}, "a"), ({"n": "large"}, "b"), ({"N": 7}, "c")]:
        method = {"_target_": lambda sample, name: Fit(sample.y, extra={name: 1}), "name": extra}
        run(Study(model=model, estimators={"m": method}, design=design, reps=2))
    files = list(Path("runs/store").glob("*/*.parquet"))
    by_pandas = pd.concat(map(pd.read_parquet, files))
    by_polars = polars.concat(map(polars.read_parquet, files), how="diagonal_relaxed")
    assert set(by_pandas["n"].dropna()) == {5, "large"} and by_polars["n"].count() == 4
    for rows in (by_pandas, by_polars):
        assert [rows[name].sum() for name in ("N", "extra_a", "extra_b", "extra_c")] == [
            14,
            2,
            2,
            2,
        ]
