"""When a printed value agrees, and when chance may explain those that do not."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from benchmarks.error_rates import printed_tables as error_rates
from simstudy import Fit, Sample, StudyError
from simstudy.measures.published.comparison import TAIL, share_tolerance


@pytest.mark.parametrize("printed", [0, 3, 25, 49, 50])
def test_shares_are_compared_by_fishers_test_or_the_binomial(printed):
    for events in range(81):
        side = "greater" if events / 80 >= printed / 50 else "less"
        table = [[events, 80 - events], [printed, 50 - printed]]
        tests = {
            50: stats.fisher_exact(table, side),
            np.inf: stats.binomtest(events, 80, printed / 50, side),
        }
        for theirs, test in tests.items():
            allowed = share_tolerance(printed / 50, 1e-12, events / 80, 80, theirs)
            assert (abs(events / 80 - printed / 50) <= allowed + 1e-12) == (test.pvalue > TAIL)


@pytest.mark.parametrize(("share", "reps"), [(0.998, 1000), (0.998, None), (0.01, 100)])
def test_a_true_share_near_an_end_seldom_misses(share, reps):
    assert error_rates.share_misses(share, share, 200, reps) < 2 * TAIL


def test_chance_is_seldom_denied_to_a_true_table_and_usually_to_a_wrong_one():
    rng = np.random.default_rng(0)
    assert error_rates.beyond_chance(100, 4, 0, 1000, rng) < 0.01
    assert error_rates.beyond_chance(100, 4, 4, 100, rng) > 0.9


def compared(frame, printed, measure, **published):
    published = {"table": pd.DataFrame(printed), **published}
    by = [name for name in frame if name == "n"]
    return simstudy.from_table(
        frame, truth=0, by=by, measures=measure, published=published, report=False
    ).comparison


@pytest.mark.parametrize(
    ("scale", "near", "far"), [(1, "0.998", "0.930"), (100, "99.8", "93.0"), (1, "99.8%", "93.0%")]
)
def test_a_share_of_one_agrees_with_what_is_near_it(scale, near, far):
    frame = pd.DataFrame({"n": [1, 2] * 200, "reject": True})
    printed = {"n": [1, 2], "value": [near, far]}
    rows = compared(frame, printed, {"power": {"scale": scale}}, reps=1000)
    assert list(rows["agrees"]) == [True, False]


def test_an_exact_value_has_no_error_of_its_own():
    frame = pd.DataFrame({"estimate": np.random.default_rng(0).normal(size=100)})
    error, printed = frame["estimate"].sem(), {"value": ["0.00"]}
    for published, errors in (({"exact": True}, 3), ({"reps": 100}, 3 * 2**0.5)):
        (allowed,) = compared(frame, printed, "bias", **published)["tolerance"]
        assert allowed == pytest.approx(0.005 + errors * error)
    with pytest.raises(StudyError, match="give exact or reps"):
        compared(frame, printed, "bias", exact=True, reps=100)
    with pytest.raises(StudyError, match="gives Monte Carlo errors"):
        compared(frame, {"value": ["0.00 (0.01)"]}, "bias", exact=True)


def normal(rng, mu=0):
    return Sample(y=rng.normal(mu, size=1), truth=mu)


def first(sample, unused=0):
    return Fit(sample.y[0])


@pytest.mark.parametrize(
    ("factor", "common", "errors", "note"),
    [
        ("mu", [], [3.1], "by chance alone"),
        ("mu", [], [6], "too large"),
        ("mu", [], [3.1] * 4, "More cells differ"),
        ("mu", ["mu"], [3.1] * 4, "by chance alone"),
        ("unused", [], [3.1] * 4, "by chance alone"),
    ],
)
def test_misses_on_the_same_random_numbers_count_as_one(run, factor, common, errors, note):
    settings = {"design": {factor: [*range(8)]}, "measures": ["bias"], "common": common, "reps": 30}
    ours = run(simstudy.Study(model=normal, estimators=[first], **settings)).summary
    off = np.pad(errors, (0, 8 - len(errors))) * ours["mcse"]
    published = {"table": ours[[factor]].assign(value=ours["value"] + off), "exact": True}
    study = simstudy.Study(model=normal, estimators=[first], published=published, **settings)
    notes = run(study).comparison.query("not agrees")["note"]
    assert len(notes) == len(errors) and notes.str.contains(note).all()
