"""Some replications' samples, in whichever form a function wants them."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from simstudy.core.labels import Names
from simstudy.core.sample import Sample, Samples, truths
from simstudy.core.stack import Stack, numbers_in
from simstudy.core.streams import Streams
from simstudy.study.plan import Source


class Batch:
    """Holds the samples as they were drawn, and converts them to another form when first asked.

    `stacked` is the form for built-in functions, `arrays` for vectorised and `singles` for plain
    ones. `notes` is what the contamination had to say about some samples, by their index.
    """

    def __init__(
        self,
        samples: Samples | Stack | list[Sample],
        streams: Streams,
        source: Source,
        notes: Mapping[int, str] | None = None,
    ) -> None:
        self._samples = samples
        self.streams, self.source, self.notes = streams, source, notes or {}

    def __len__(self) -> int:
        return len(self.streams)

    @cached_property
    def stacked(self) -> Samples:
        if isinstance(self._samples, Samples):
            return self._samples
        if isinstance(self._samples, Stack):
            return self._samples.for_kernels(self.streams)
        return Samples.stack(self._samples, self.streams)

    @cached_property
    def arrays(self) -> Stack:
        return self._samples if isinstance(self._samples, Stack) else Stack.of(self._samples)

    @cached_property
    def is_ragged(self) -> bool:
        try:
            return not self.arrays
        except (ValueError, KeyError, TypeError):
            return True

    @cached_property
    def singles(self) -> list[Sample]:
        return [self._samples[index] for index in range(len(self))]

    @cached_property
    def truth(self) -> np.ndarray:
        return truths(self._samples) if isinstance(self._samples, list) else self._samples.truth

    @property
    def names(self) -> Names:
        names = self._samples[0].names
        return names if isinstance(names, tuple) else tuple(names)

    @cached_property
    def numbers(self) -> int:
        """How many the first sample holds, or took to draw if it is only a summary of them."""
        first = self._samples[0]
        drawn = self._samples.drawn if isinstance(self._samples, Stack) else 0
        return max(numbers_in([first.y, first.x, first.extra]), drawn)

    @property
    def size(self) -> int:
        """Roughly how much work one sample makes."""
        if isinstance(self._samples, Samples):
            return max(self._samples.x[0].size, 100)
        return max(self.numbers, 100)

    def one(self, index: int) -> "Batch":
        return self._part([self._samples[index]], [index])

    def take(self, indices: Sequence[int]) -> "Batch":
        if indices == range(len(self)):
            return self
        if isinstance(self._samples, Stack):
            return self._part(self._samples.take(indices), indices)
        return self._part([self._samples[index] for index in indices], indices)

    def _part(self, samples: Stack | list[Sample], indices: Sequence[int]) -> "Batch":
        places = enumerate(indices) if self.notes else ()
        notes = {place: self.notes[index] for place, index in places if index in self.notes}
        return Batch(samples, self.streams.take(indices), self.source, notes)

    @classmethod
    def joined(cls, pieces: Sequence["Batch"], streams: Streams) -> "Batch":
        """The samples of several batches, whose replications are together those of `streams`."""
        if len(pieces) == 1:
            return pieces[0]
        samples: list[Sample] = []
        notes: dict[int, str] = {}
        for piece in pieces:
            notes |= {len(samples) + index: note for index, note in piece.notes.items()}
            samples += piece.singles
        return cls(samples, streams, pieces[0].source, notes)
