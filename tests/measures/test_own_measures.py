"""Users' measures: their parts, their factors, and the bootstrap errors that are kept."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toys

import simstudy
from simstudy import StudyError
from simstudy.measures import evaluation

ERRORS = np.random.default_rng(0).normal(size=100)
DECILES = np.quantile(ERRORS, [0.1, 0.5, 0.9])


def summary_of(measure, errors=ERRORS):
    return simstudy.summarise(pd.DataFrame({"estimate": errors}), {"own": measure}, truth=0)


def test_each_part_has_a_row_and_an_error_of_its_own():
    forms = {
        "terms": lambda fits: fits.error**2,
        "number": lambda fits: np.median(fits.error),
        "pair": lambda fits: (3.0, 0.5),
    }
    rows = summary_of(lambda fits: {part: form(fits) for part, form in forms.items()})
    assert list(rows["part"]) == list(forms)
    apart = pd.concat(summary_of(form) for form in forms.values())
    assert np.array_equal(rows[["value", "mcse"]], apart[["value", "mcse"]])


@pytest.mark.parametrize("form", [np.array, list, pd.Series])
def test_several_numbers_are_never_averaged(form):
    rows = summary_of(lambda fits: form(np.quantile(fits.error, [0.1, 0.5, 0.9])))
    assert rows["value"].tolist() == pytest.approx(DECILES)


def test_as_many_numbers_as_replications_are_not_terms():
    rows = summary_of(lambda fits: np.quantile(fits.error, [0, 0.5, 1]), [1.0, 2.0, 6.0])
    assert rows["value"].tolist() == [1, 2, 6]


def test_terms_for_some_replications_are_averaged():
    rows = summary_of(lambda fits: fits.error[fits.error > 0])
    assert rows["value"].tolist() == pytest.approx([ERRORS[ERRORS > 0].mean()])


@pytest.mark.parametrize("returned", [(1, 2, 3), (1, -2), np.ones((100, 2))])
def test_what_cannot_be_read_is_refused(returned):
    with pytest.raises(StudyError, match="one term for each replication"):
        summary_of(lambda fits: returned)


def test_a_measure_takes_the_factors_that_it_names(run):
    def scaled(fits, n, power):
        return n * np.abs(fits.error) ** power

    def by_default(fits, n=1):
        return n * fits.error**2

    design, measures = {"n": [5, 20], "power": [2]}, [scaled, "mse"]
    results = run(toys.study(estimators=[toys.mean], design=design, measures=measures))
    rows = results.summary.pivot(index="n", columns="measure", values="value")
    assert list(rows["scaled"]) == pytest.approx(list(rows["mse"] * rows.index))
    with pytest.raises(simstudy.StudyError, match="would hide the factor n"):
        run(toys.study(estimators=[toys.mean], design=design, measures=[scaled, by_default]))


@pytest.fixture
def errors(run, monkeypatch):
    """A study's errors, and whether a whole bootstrap was needed for them."""
    resampled, count = evaluation._resampled, [0]  # noqa: SLF001

    def counted(*arguments):
        for each in resampled(*arguments):
            count[0] += 1
            yield each

    def errors(study, runs="runs"):
        count[0] = 0
        return run(study, runs=runs).summary["mcse"].tolist(), count[0] >= 200

    monkeypatch.setattr(evaluation, "_resampled", counted)
    return errors


def capped(cap):
    """Changing a cap that is seldom reached leaves the value and most resamples as they were."""
    return lambda fits: min(fits.error.mean(), cap)


def study_of(measure, **changes):
    return toys.study(**{"estimators": [toys.mean], "design": {}, **changes}, measures=measure)


def test_an_error_is_kept_and_a_damaged_one_computed_again(errors):
    study = study_of({"own": capped(9)})
    first, _ = errors(study)
    assert errors(study) == (first, False)
    (kept,) = Path("runs/store/_bootstraps").iterdir()
    kept.write_bytes(kept.read_bytes()[:-9])
    assert errors(study) == (first, True) and errors(study) == (first, False)


def test_a_precision_target_uses_the_kept_errors_too(errors):
    study = study_of({"own": capped(9)}, precision={"measure": "own", "mcse": 0.03})
    first, _ = errors(study)
    assert first[0] < 0.03 and errors(study) == (first, False)


def cap_at_the_top(run):
    """Above the mean error by two of its standard errors."""
    row = run(study_of(["bias"])).summary.iloc[0]
    return row["value"] + 2 * row["mcse"]


def test_a_changed_measure_gets_no_stale_error(run, errors):
    def with_setting(fits, cap):
        return min(fits.error.mean(), cap)

    def from_file(fits):
        return min(fits.error.mean(), float(Path("cap.txt").read_text()))

    def in_file(cap):
        Path("cap.txt").write_text(str(cap))
        os.utime("cap.txt", (0, 0))
        return from_file

    low = cap_at_the_top(run)
    right, _ = errors(study_of({"own": capped(low)}), runs="elsewhere")
    for make in (capped, lambda cap: {"_target_": with_setting, "cap": cap}, in_file):
        assert errors(study_of({"own": make(9)}))[0] != right
        assert errors(study_of({"own": make(low)}))[0] == right


def test_changed_fits_or_factors_get_no_stale_error(run, errors):
    def clipped(sample, top=9.0):
        return min(sample.y.mean(), top)

    def median(fits):
        return np.median(fits.error)

    def by_factor(fits, cap):
        return min(fits.error.mean(), cap)

    study = study_of([median], estimators=[clipped])
    changes = [
        replace(study, estimators={"clipped": {"_target_": clipped, "top": 1.1}}),
        replace(study, reps=41),
        study_of([by_factor], design={"cap": [9, cap_at_the_top(run)]}),
    ]
    before, _ = errors(study)
    for number, changed in enumerate(changes):
        assert errors(changed) == errors(changed, runs=f"fresh{number}") != (before, True)
    assert len(set(errors(changes[-1])[0])) == 2
