"""Samples as a vectorised function sees them: every array has a leading axis of replications."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Number
from operator import itemgetter
from typing import Any

import numpy as np

from simstudy.core.labels import labels_of, unlabelled
from simstudy.core.sample import Sample, Samples
from simstudy.core.streams import Streams


def rebuilt(container: Any, items: list[Any]) -> Any:
    """A list or tuple like another."""
    return container._make(items) if hasattr(container, "_make") else type(container)(items)


def _mapped(change: Callable[[np.ndarray], Any], value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return change(value)
    if isinstance(value, dict):
        return {key: _mapped(change, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return rebuilt(value, [_mapped(change, item) for item in value])
    return value


def leaves(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    """What a value holds that is no container, each with the way to write it."""
    if isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from leaves(item, f"{path}[{key!r}]")
    else:
        yield path, value


def numbers_in(value: Any) -> int:
    if isinstance(value, Mapping | list | tuple):
        return sum(map(numbers_in, unlabelled(value)))
    size = getattr(value, "size", None)
    return int(size) if isinstance(size, int | np.integer) else int(isinstance(value, Number))


def is_numbers(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(item, Number) for item in value)


def _stacked(values: Sequence[Any]) -> Any:
    """Arrays and numbers gain an axis, and a data frame becomes a dict of its columns."""
    first = values[0]
    if isinstance(first, Mapping) or hasattr(first, "columns"):
        keys = first if isinstance(first, Mapping) else first.columns
        if any(len(getattr(value, "columns", value)) != len(keys) for value in values):
            raise ValueError("the samples differ in their keys")
        return {key: _stacked([value[key] for value in values]) for key in keys}
    if isinstance(first, list | tuple) and not is_numbers(first):
        return rebuilt(first, [_stacked(column) for column in zip(*values, strict=True)])
    if isinstance(first, Number | list | tuple) or hasattr(first, "__array__"):
        return np.array(values)
    if all(value is first or (isinstance(value, str) and value == first) for value in values):
        return first
    return np.fromiter(values, object, len(values))


@dataclass(frozen=True)
class Stack:
    """Several replications in one `Sample`, along the first axis of each of its arrays.

    What is not an array is the same for them all. `drawn` is how many random numbers went into
    each replication, or 0 if that is not known.
    """

    sample: Sample
    count: int
    drawn: int = 0

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Sample:
        return self._changed(itemgetter(index))

    def _changed(self, change: Callable[[np.ndarray], Any]) -> Sample:
        own = self.sample
        y, x, truth, extra = (_mapped(change, v) for v in (own.y, own.x, own.truth, own.extra))
        return Sample(y, x, truth, own.names, extra)

    def take(self, indices: Sequence[int]) -> "Stack":
        chosen: Any = list(indices)
        if isinstance(indices, range):
            chosen = slice(indices.start, indices.stop, indices.step)
        return Stack(self._changed(itemgetter(chosen)), len(indices), self.drawn)

    def private_copy(self, rng: np.random.Generator) -> Sample:
        return replace(self._changed(np.array), rng=rng)

    @property
    def truth(self) -> np.ndarray:
        truth = self.sample.truth
        if isinstance(truth, Mapping):
            truth = np.column_stack(unlabelled(truth))
        return np.asarray(truth, float).reshape(self.count, -1)

    @classmethod
    def of(cls, samples: Samples | Sequence[Sample]) -> "Stack":
        """Raises ValueError or KeyError if the samples differ in shape."""
        if isinstance(samples, Samples):
            extra = {name: _stacked(values) for name, values in samples.extra.items()}
            x = samples.x.transpose(0, 2, 1)
            return cls(Sample(samples.y, x, samples.truth, samples.names, extra), len(samples))
        first = samples[0]
        xs, truths = [sample.x for sample in samples], [sample.truth for sample in samples]
        if hasattr(first.x, "columns"):
            xs = [np.asarray(x) for x in xs]
        if labels_of(first.truth):
            truths = [dict(zip(first.names, unlabelled(t), strict=True)) for t in truths]
        y, extra = _stacked([s.y for s in samples]), _stacked([s.extra for s in samples])
        return cls(Sample(y, _stacked(xs), _stacked(truths), first.names, extra), len(samples))

    def for_kernels(self, streams: Streams) -> Samples:
        own = self.sample
        extra = {
            name: value
            if isinstance(value, np.ndarray)
            else [_mapped(itemgetter(index), value) for index in range(self.count)]
            for name, value in own.extra.items()
        }
        return Samples.of_arrays(own.x, own.y, np.array(self.truth), own.names, streams, extra)
