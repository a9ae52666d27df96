"""Sets of replications, as ranges."""

from collections.abc import Iterable


def outside(covered: Iterable[range], wanted: range) -> list[range]:
    """The parts of `wanted` outside all of `covered`."""
    missing, position = [], wanted.start
    for span in sorted(covered, key=lambda span: span.start):
        missing.append(range(position, min(span.start, wanted.stop)))
        position = max(position, span.stop)
    return [span for span in (*missing, range(position, wanted.stop)) if span]


def overlap(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))
