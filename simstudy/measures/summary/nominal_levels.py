"""The level and the null of a measure, which its heading does not show."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from simstudy.core.factors import describe, label
from simstudy.core.messages import series
from simstudy.measures.definition import Measure
from simstudy.measures.estimates import USUAL_ALPHA, USUAL_LEVEL
from simstudy.measures.goals import OF_TESTS

# A factor of one of these names is taken for a nominal level only within its range.
_PLAUSIBLE = {"alpha": (0.0, 0.25), "level": (0.5, 1.0)}
_SIDES = {"two-sided": "", "greater": " against greater ones", "less": " against smaller ones"}


def rival_factor(measure: Measure, factors: Mapping[str, Any]) -> str:
    """A factor that looks like a nominal level, which the measure leaves at its default."""
    if not measure.has_default_level:
        return ""
    for name, (low, high) in _PLAUSIBLE.items():
        value = factors.get(name)
        is_plausible = isinstance(value, float) and low < value < high
        if is_plausible and value not in (USUAL_ALPHA, USUAL_LEVEL):
            return name
    return ""


def _departures(measure: Measure) -> str:
    """From 95% intervals and two-sided tests of zero at 5%."""
    if measure.built_in not in OF_TESTS:
        return f"{100 * measure.level:g}% intervals" if measure.alpha != USUAL_ALPHA else ""
    (null, alternative), parts = measure.hypothesis, []
    if measure.alpha != USUAL_ALPHA and not measure.keys.keys() & {"alpha", "test_alpha"}:
        parts.append(f"at alpha = {label(measure.alpha)}")
    if null or alternative != "two-sided":
        value = "the true value" if null == "truth" else f"the value {label(null or 0)}"
        parts.insert(0, f"of {value}{_SIDES[alternative]}")
    return f"tests {', '.join(parts)}" if parts else ""


def unusual_levels(measures: Sequence[Measure]) -> Iterator[str]:
    """Sentences without which a coverage of 0.9 or a size of 0.01 would look like a fault."""
    names: dict[str, dict[str, None]] = {}
    for measure in measures:
        if what := _departures(measure):
            cells = f" at {describe(measure.where)}" if measure.where else ""
            names.setdefault(what, {})[measure.name + cells] = None
    for what, own in names.items():
        yield f"{series(own)} {'is' if len(own) == 1 else 'are'} for {what}."
