"""Parts of `exclude` that leave nothing out. They may be misspelt, or outlive an override."""

from collections.abc import Iterator

from simstudy.core.errors import unknown
from simstudy.core.factors import is_among, label, legible, listed
from simstudy.core.notes import Note
from simstudy.measures.roster import Parts
from simstudy.study.cells import estimator_specs
from simstudy.study.description import Study
from simstudy.study.design import Design

_IDLE = "Part of exclude has no effect:"


def idle_values(study: Study, design: Design) -> Iterator[Note]:
    for name, levels in design.levels.items():
        known = [*(level.shown for level in levels), *study.levels.get(name, ())]
        idle = {
            legible(value): None
            for wanted in (rule[name] for rule in study.exclude if name in rule)
            if not any(is_among(shown, [wanted]) for shown in known)
            for value in listed(wanted)
            if not any(is_among(shown, [value]) for shown in known)
        }
        if idle:
            yield Note("idle_exclusion", f"{_IDLE} the design has no {name} = {' or '.join(idle)}.")


def idle_estimators(study: Study, methods: list[str], parts: Parts) -> Iterator[Note]:
    """The methods that a call returns are known only after fitting."""
    keys = (key for own in parts.values() for key in own)
    known = dict.fromkeys([*estimator_specs(study), *methods, *keys])
    named = (label(name) for rule in study.exclude for name in listed(rule.get("estimator", [])))
    for name in dict.fromkeys(named):
        if name not in known:
            yield Note("idle_exclusion", f"{_IDLE} {unknown('estimator', name, known)}")
