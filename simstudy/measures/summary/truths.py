"""The true values of a study's estimands, in words."""

from collections import defaultdict
from typing import Any

import numpy as np

from simstudy.core.factors import label
from simstudy.core.vectors import blocks_in
from simstudy.measures.cell_fits import CellFits

_MOST_VALUES, _MOST_ENTRIES = 6, 10
_RANDOM = "drawn with each sample"


def _numbers(values: np.ndarray) -> str:
    texts = [f"{value + 0.0:.6g}" for value in values[:_MOST_ENTRIES].tolist()]
    more = f", …; {len(values):,} entries" if len(values) > _MOST_ENTRIES else ""
    return f"({', '.join(texts)}{more})" if len(values) > 1 else texts[0]


class Truths:
    """Gathers them over the cells. A block counts as one estimand, and so do very many."""

    def __init__(self) -> None:
        self._cells: list[tuple[dict[str, Any], tuple[str, ...], bytes]] = []

    def see(self, cell: CellFits) -> None:
        for name in cell.estimators[:1]:
            fits = cell.fits(name)
            if (truth := fits.truth) is not None and len(truth):
                least, most = np.fmin.reduce(truth), np.fmax.reduce(truth)
                values = np.where(least < most, np.inf, least)
                self._cells.append((cell.factors, tuple(fits.names), values.tobytes()))

    def in_words(self) -> dict[str, str]:
        alike = defaultdict(list)
        for factors, names, values in self._cells:
            alike[names, values].append(factors)
        seen: dict[str, dict[str, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
        for (names, data), cells in alike.items():
            for name, columns in _groups(names).items():
                if not np.isnan(own := np.frombuffer(data)[columns]).all():
                    seen[name][_RANDOM if np.isinf(own).any() else _numbers(own)] += cells
        return {name: _by_cell(texts) for name, texts in seen.items()}


def _groups(names: tuple[str, ...]) -> dict[str, list[int]]:
    blocks = {name: own.columns for name, own in blocks_in(names).items() if own.is_numbered}
    taken = {column for columns in blocks.values() for column in columns}
    rest = {name: [column] for column, name in enumerate(names) if column not in taken}
    if len(rest) > _MOST_ENTRIES:
        rest = {"vector": [column for (column,) in rest.values()]}
    return rest | blocks


def _by_cell(texts: dict[str, list[dict[str, Any]]]) -> str:
    """With the factor that decides between several values, if one does."""
    values = list(texts)
    if len(values) == 1:
        return values[0]
    if len(values) > _MOST_VALUES:
        return (
            f"one of {len(values):,} values, from {values[0]} to {values[-1]} in the design's order"
        )
    for factor in texts[values[0]][0]:
        levels = {
            text: dict.fromkeys(label(cell[factor]) for cell in cells)
            for text, cells in texts.items()
        }
        if all(len(own) == 1 for own in levels.values()) and len(
            {next(iter(own)) for own in levels.values()}
        ) == len(values):
            if all([*own] == [text] for text, own in levels.items()):
                return f"the factor {factor}"
            return ", ".join(f"{text} at {factor} = {''.join(own)}" for text, own in levels.items())
    return f"{' or '.join(values)}, by cell"
