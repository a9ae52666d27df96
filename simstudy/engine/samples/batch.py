"""Some replications' samples, in whichever form a function wants them."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from simstudy.core.labels import Names
from simstudy.core.sample import Sample, Samples, Stack, numbers_in, truths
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
        self.as_drawn = samples
        self.streams, self.source, self.notes = streams, source, notes or {}

    def __len__(self) -> int:
        return len(self.streams)

    @cached_property
    def stacked(self) -> Samples:
        if isinstance(self.as_drawn, Samples):
            return self.as_drawn
        if isinstance(self.as_drawn, Stack):
            return self.as_drawn.for_kernels(self.streams)
        return Samples.stack(self.as_drawn, self.streams)

    @cached_property
    def arrays(self) -> Stack:
        return self.as_drawn if isinstance(self.as_drawn, Stack) else Stack.of(self.as_drawn)

    @cached_property
    def is_ragged(self) -> bool:
        """Whether the samples differ in shape, and so cannot be given one leading axis."""
        try:
            return not self.arrays
        except (ValueError, KeyError, TypeError):
            return True

    @cached_property
    def singles(self) -> list[Sample]:
        return [self.as_drawn[index] for index in range(len(self))]

    @cached_property
    def truth(self) -> np.ndarray:
        return truths(self.as_drawn) if isinstance(self.as_drawn, list) else self.as_drawn.truth

    @property
    def names(self) -> Names:
        names = self.as_drawn[0].names
        return names if isinstance(names, tuple) else tuple(names)

    @cached_property
    def numbers(self) -> int:
        """How many numbers the first sample holds, or how many were drawn for it if that is more.

        A vectorised model may draw much and return only a summary, and needs memory for it all.
        """
        first = self.as_drawn[0]
        drawn = self.as_drawn.drawn if isinstance(self.as_drawn, Stack) else 0
        return max(numbers_in([first.y, first.x, first.extra]), drawn)

    @property
    def size(self) -> int:
        """Roughly how much work one sample makes."""
        if isinstance(self.as_drawn, Samples):
            return max(self.as_drawn.x[0].size, 100)
        return max(self.numbers, 100)

    def responses(self, index: int) -> object:
        return self.as_drawn[index].y

    def one(self, index: int) -> "Batch":
        return self._part([self.as_drawn[index]], [index])

    def take(self, indices: Sequence[int]) -> "Batch":
        if indices == range(len(self)):
            return self
        if isinstance(self.as_drawn, Stack):
            return self._part(self.as_drawn.take(indices), indices)
        return self._part([self.as_drawn[index] for index in indices], indices)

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
