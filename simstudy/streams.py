"""Random streams that are keyed by names rather than counted off a master sequence."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import shake_128
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence


class _KeyedSeed(ISpawnableSeedSequence):
    """Seeds a generator from a hash of its key, several times faster than a SeedSequence."""

    def __init__(self, key: str) -> None:
        self.key = key
        self.children = 0

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        size = n_words * np.dtype(dtype).itemsize
        return np.frombuffer(shake_128(self.key.encode()).digest(size), dtype)

    def spawn(self, n_children: int) -> list[Any]:
        first, self.children = self.children, self.children + n_children
        return [_KeyedSeed(f"{self.key}>{child}") for child in range(first, self.children)]


@dataclass(frozen=True)
class Streams:
    """One independent stream for each replication, a function of the key and its number alone."""

    key: str
    replications: Sequence[int]

    def __len__(self) -> int:
        return len(self.replications)

    def fresh(self, index: int) -> np.random.Generator:
        """The stream of the index-th replication, at its start."""
        seed: Any = _KeyedSeed(f"{self.key}#{self.replications[index]}")
        return np.random.Generator(np.random.PCG64DXSM(seed))

    @cached_property
    def generators(self) -> list[np.random.Generator]:
        """Every stream, continuing from wherever earlier draws left it."""
        return [self.fresh(index) for index in range(len(self))]

    def child(self, purpose: str) -> "Streams":
        return Streams(f"{self.key}/{purpose}", self.replications)

    def take(self, indices: Sequence[int]) -> "Streams":
        return Streams(self.key, [self.replications[index] for index in indices])

    def uniform(self, *shape: int) -> np.ndarray:
        """Uniform draws of the given shape from every stream, stacked."""
        draws = np.empty((len(self), *shape))
        for generator, out in zip(self.generators, draws, strict=True):
            generator.random(out=out)
        return draws
