"""Each kind of study in the benchmark of the checks' error rates, once."""

import pytest

from benchmarks.error_rates.checked_studies import MISTAKEN, SOUND
from benchmarks.error_rates.checks import findings
from simstudy.measures.checks.audit import NAMES

MISTAKES = {
    kind: (checks, keys) for checks, kinds in MISTAKEN.items() for kind, keys in kinds.items()
}


def test_every_check_has_a_mistake_to_find():
    assert {check for checks in MISTAKEN for check in checks} == set(NAMES)


@pytest.mark.parametrize("kind", MISTAKES)
def test_a_mistake_is_one_finding_of_the_right_check(kind):
    checks, keys = MISTAKES[kind]
    found = findings(keys, reps=1000, cells=2, seed=1).drop_duplicates("message")
    assert len(found) == 1 and found["check"].item() in checks


@pytest.mark.parametrize("kind", SOUND)
def test_a_sound_study_has_no_finding(kind):
    assert findings(SOUND[kind], reps=1000, cells=2, seed=1)["message"].tolist() == []


def test_a_wrong_scale_is_found_in_a_long_run_too():
    found = findings(MISTAKES["a variance"][1], reps=5000, cells=1, seed=1)
    assert list(found["check"]) == ["wrong_scale"]
