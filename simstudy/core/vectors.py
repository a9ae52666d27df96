"""Blocks: vectors and matrices under one name, whose entries are named as in `Sigma[1,2]`."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

Names = tuple[str, ...]


class Block(NamedTuple):
    """Its entries' positions among some names, and what stands in their brackets."""

    columns: list[int]
    indices: Names
    shape: tuple[int, ...]

    @property
    def is_numbered(self) -> bool:
        return self.indices == numbered(self.shape)


@lru_cache(maxsize=256)
def numbered(shape: tuple[int, ...]) -> Names:
    """Row by row, counting from 1."""
    return tuple(map(",".join, product(*([*map(str, range(1, size + 1))] for size in shape))))


@lru_cache(maxsize=256)
def entry_names(block: str, indices: Names) -> Names:
    return tuple(f"{block}[{index}]" for index in indices)


@lru_cache(maxsize=256)
def blocks_in(names: Names) -> dict[str, Block]:
    found: dict[str, dict[str, int]] = {}
    for column, name in enumerate(names):
        block, bracket, index = name.partition("[")
        if block and bracket and index.endswith("]"):
            found.setdefault(block, {})[index[:-1]] = column
    return {block: _block(columns) for block, columns in found.items()}


def _block(columns: dict[str, int]) -> Block:
    """A table from elsewhere may list the entries of a matrix in any order."""
    places = [index.split(",") for index in columns]
    if all(len(place) == len(places[0]) and all(map(str.isdecimal, place)) for place in places):
        shape = tuple(max(map(int, axis)) for axis in zip(*places, strict=True))
        if math.prod(shape) == len(columns) and set(indices := numbered(shape)) == set(columns):
            return Block([columns[index] for index in indices], indices, shape)
    return Block(list(columns.values()), tuple(columns), (len(columns),))


def entries_of(wanted: Sequence[str], names: Names) -> list[str]:
    """The wanted names, with those of a block's entries in place of the block's own."""
    blocks, known = blocks_in(names), set(names)
    return [
        entry
        for name in wanted
        for entry in (
            [name]
            if name in known or name not in blocks
            else entry_names(name, blocks[name].indices)
        )
    ]


def gathered(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For each block among the columns, its entries side by side after the axis of replications.

    A vector whose length varies has been stored as a bare number wherever it had one entry.
    """
    values, found = list(columns.values()), {}
    for name, block in blocks_in(tuple(columns)).items():
        entries = [values[column] for column in block.columns]
        if name in columns and columns[name].dtype == entries[0].dtype == float:
            entries[0] = np.where(np.isnan(entries[0]), columns[name], entries[0])
        found[name] = np.stack(entries, axis=-1).reshape(-1, *block.shape)
    return found


def contents(value: Any, leading: int = 0) -> tuple[Names, Any]:
    """A block's indices, and its values with one axis after the `leading` ones."""
    if isinstance(value, Mapping):
        columns = np.broadcast_arrays(*map(np.asarray, value.values()))
        return tuple(map(str, value)), np.stack(columns, axis=-1)
    array = np.asanyarray(value)
    shape = array.shape[leading:]
    # An index that merely counts, as pandas' default does, has a step.
    axis = getattr(value, "axes", [None])[-1] if len(shape) == 1 else None
    indices = numbered(shape) if axis is None or hasattr(axis, "step") else tuple(map(str, axis))
    return indices, array.reshape(*array.shape[:leading], -1)


def is_block(value: Any, leading: int = 0) -> bool:
    return type(value) is not float and (isinstance(value, Mapping) or np.ndim(value) > leading)


def has_blocks(values: Any, leading: int = 0) -> bool:
    return isinstance(values, Mapping) and any(is_block(each, leading) for each in values.values())


def flat_names(values: Mapping[Any, Any]) -> Names:
    names: Names = ()
    for key, value in values.items():
        names += entry_names(str(key), contents(value)[0]) if is_block(value) else (str(key),)
    return names


def flat_values(values: Mapping[Any, Any], leading: int = 0) -> np.ndarray:
    return np.concatenate([contents(value, leading)[1] for value in values.values()], axis=-1)
