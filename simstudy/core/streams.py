"""Random streams that are keyed by names rather than counted off a master sequence.

A key and a purpose are hashed to one long stream, in which replication r owns the r-th block. So
any replication can be reached at once by a jump, and consecutive ones are drawn in a single call.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

# What `np.random.normal()` and the like draw from.
GLOBAL_GENERATOR = np.random.random.__self__  # type: ignore[attr-defined]
_PCG_MULTIPLIER = 0xDA942042E4DD58B5
_PCG_SEEDING_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645


class _Seed(ISpawnableSeedSequence):
    """256 ready-made random bits. A SeedSequence would take longer to build than a fit takes."""

    def __init__(self, words: np.ndarray) -> None:
        self.words = words
        self.parent: np.random.SeedSequence | None = None

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        if n_words == 4 and dtype is np.uint64:
            return self.words
        return np.random.SeedSequence(self.words.tolist()).generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        self.parent = self.parent or np.random.SeedSequence(self.words.tolist())
        return self.parent.spawn(n_children)


def _bit_generator(words: np.ndarray) -> np.random.PCG64DXSM:
    seed: Any = _Seed(words)
    return np.random.PCG64DXSM(seed)


def draws_between(before: Any, after: Any) -> int:
    """How many words a generator of ours gave between two `bit_generator.state`s.

    The low k bits of its state repeat every 2**k steps, which settles the count bit by bit.
    """
    state, shift, target = before["state"]["state"], before["state"]["inc"], after["state"]["state"]
    factor, count = _PCG_MULTIPLIER, 0
    for bit in (1 << place for place in range(64)):
        if state == target:
            break
        if (state ^ target) & bit:
            state, count = (state * factor + shift) % 2**128, count + bit
        shift, factor = (factor + 1) * shift % 2**128, factor**2 % 2**128
    return count


@dataclass(frozen=True)
class Streams:
    """Random numbers for some replications: a function of key, purpose and replication alone."""

    key: str
    replications: Sequence[int]

    def __len__(self) -> int:
        return len(self.replications)

    def take(self, indices: Sequence[int]) -> "Streams":
        if isinstance(indices, range) and indices.step == 1:
            return Streams(self.key, self.replications[indices.start : indices.stop])
        return Streams(self.key, [self.replications[index] for index in indices])

    def _blocks(self, purpose: str, size: int) -> list[tuple[np.random.PCG64DXSM, int]]:
        """For each run of consecutive replications, a generator at its start and its length."""
        numbers = self.replications
        hashed = sha256(f"{self.key}#{purpose}".encode(errors="replace")).digest()
        words = np.frombuffer(hashed, "<u8").astype(np.uint64)
        runs: Sequence[Any] = [numbers]
        if len(numbers) != 1 and not (isinstance(numbers, range) and numbers.step == 1):
            runs = np.split(np.asarray(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
        return [(_bit_generator(words).advance(int(run[0]) * size), len(run)) for run in runs]

    def uniform(self, purpose: str, *shape: int) -> np.ndarray:
        """Uniform draws of the given shape for every replication, stacked."""
        blocks = self._blocks(purpose, math.prod(shape))
        parts = [np.random.Generator(bits).random((count, *shape)) for bits, count in blocks]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _seeds(self, purpose: str) -> np.ndarray:
        blocks = self._blocks(purpose, 4)
        return np.concatenate([bits.random_raw((count, 4)) for bits, count in blocks])

    def generators(self, purpose: str) -> list[np.random.Generator]:
        """A new generator for every replication, for draws that use up a varying number of bits."""
        return [np.random.Generator(_bit_generator(words)) for words in self._seeds(purpose)]

    def in_turn(self, purpose: str) -> Iterator[np.random.Generator]:
        """The draws of `generators`, from one generator that is seeded anew for each replication.

        Making a generator takes twice as long as drawing a hundred numbers from it.
        """
        seeds = self._seeds(purpose)
        bits = _bit_generator(seeds[0])
        generator, mask = np.random.Generator(bits), 2**128 - 1
        state: Any = bits.state
        for a, b, c, d in zip(*seeds.T.tolist(), strict=True):
            shift = (c << 65 | d << 1 | 1) & mask
            start = ((shift + (a << 64 | b)) * _PCG_SEEDING_MULTIPLIER + shift) & mask
            state["state"] = {"state": start, "inc": shift}
            bits.state = state
            yield generator
