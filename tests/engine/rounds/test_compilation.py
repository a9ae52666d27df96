"""Workers share the compiling of a study's estimators, and are left alone if there is none."""

import numba
import pytest

import simstudy
from simstudy.engine.execution import Backend
from simstudy.engine.rounds.preflight import preflight
from simstudy.engine.workers.pool import Pool
from simstudy.estimators.base import Estimator
from simstudy.estimators.outputs import blank_fits
from simstudy.study.plan import make_plan

FOUR_MODULES = ["ml", "jones", "morgenthaler", "mel", "schweppe"]


@Estimator
def never_cached(samples):
    numba.njit(lambda: 0)()
    return blank_fits(samples)


class RecordingPool(Pool):
    outcomes = ()

    def map(self, function, items, small):
        self.outcomes = list(super().map(function, items, small=True))
        return iter(self.outcomes)


def fits_of_each_task(estimators, jobs=2):
    model = {"_target_": "logistic", "n": 50, "beta": [0, 1]}
    plan = make_plan(simstudy.Study(model=model, estimators=estimators, reps=5))
    pool = RecordingPool(jobs, Backend())
    preflight([(plan, plan.cells)], pool)
    return [sum(done.count for done in outcome.done) for outcome in pool.outcomes]


def test_each_module_is_a_task_once_something_has_needed_compiling():
    assert fits_of_each_task([never_cached, *FOUR_MODULES]) == [1, 2, 1, 1]
    assert fits_of_each_task(FOUR_MODULES) == []


@pytest.mark.parametrize(("estimators", "jobs"), [(FOUR_MODULES[:-1], 2), (FOUR_MODULES, 1)])
def test_workers_are_not_started_for_few_modules_or_one_job(estimators, jobs):
    assert fits_of_each_task([never_cached, *estimators], jobs) == []
