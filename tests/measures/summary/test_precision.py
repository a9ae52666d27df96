"""When a cell has enough replications."""

import numpy as np
import toys

from benchmarks.error_rates.precision import CASES, stopped_early
from simstudy import Fit, Sample, vectorised


@vectorised
def uniform(rng, count):
    return Sample(y=rng.random(count), truth=1)


def finished(run, fit, measure, mcse, **options):
    precision = {"measure": next(iter(measure)), "mcse": mcse, **options}
    settings = {"estimators": {"own": vectorised(fit)}, "measures": measure, "design": {}}
    return run(toys.study(model=uniform, reps=100, precision=precision, **settings))


def test_it_does_not_stop_for_want_of_a_rare_event():
    # In 37% of studies the first 100 replications have no event at all.
    assert stopped_early(CASES["an event of 1 in 100"], 20) == 0


def test_it_seldom_stops_early_under_heavy_tails():
    # Taking the estimated error at its word would stop early in over half.
    assert stopped_early(CASES["squares of t, 5 df"], 40) < 40 / 3


def test_a_well_behaved_mean_takes_about_what_it_needs(run):
    used = finished(run, lambda s: s.y, ["bias"], 0.01).summary["n_used"].item()
    assert 0.9 < used / (1 / 12 / 0.01**2) < 1.5


def test_a_quantile_without_an_error_is_not_precise_enough(run):
    summary = finished(run, lambda s: s.y, {"quantile": {"prob": [0.5, 0.999]}}, 0.1).summary
    assert (summary["mcse"] < 0.1).all()


def test_a_target_that_is_not_reached_is_said(run):
    results = finished(run, lambda s: Fit(reject=np.isnan(s.y)), ["power"], 0.001, max_reps=500)
    assert "500 replications did not reach the precision" in results.table(width=200)
