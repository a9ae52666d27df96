"""Which rows of a table of estimates come from the same sample."""

import numpy as np
import pandas as pd

from simstudy.core.errors import StudyError
from simstudy.core.notes import note
from simstudy.external.column_values import as_whole, labels, levels
from simstudy.readers.columns import place

# The rows that are summarised together, and with `replication`, what identifies one of them.
SERIES = ["cell", "estimator", "coefficient"]
_FIT = [*SERIES, "replication"]


def read_replications(frame: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Whole numbers if they all are, else labels."""
    codes, values = levels(frame, names[0])
    whole = [*map(as_whole, values)]
    if len(names) == 1 and all(isinstance(value, int) for value in whole):
        return np.array(whole)[codes]
    return labels(frame, names)


def _rounds(rows: pd.DataFrame, file: np.ndarray) -> np.ndarray:
    """For each row, how often the numbering of its cell has started again.

    A file joins the first round that has none of its fits. So files that divide the methods
    between them share their samples, and files that divide the replications do not.
    """
    fits, rounds = rows.groupby(_FIT, sort=False).ngroup().to_numpy(), np.zeros(len(rows), int)
    taken: dict[int, list[set[int]]] = {}
    for (cell, _), positions in sorted(rows.groupby(["cell", file]).indices.items()):
        own, earlier = set(fits[positions].tolist()), taken.setdefault(cell, [])
        number = next((n for n, held in enumerate(earlier) if held.isdisjoint(own)), len(earlier))
        if number == len(earlier):
            earlier.append(set())
        earlier[number] |= own
        rounds[positions] = number
    return rounds


def continue_across_files(rows: pd.DataFrame, file: np.ndarray) -> None:
    """Renumber the replications where each file starts afresh."""
    if not file.any() or not (rounds := _rounds(rows, file)).any():
        return
    own = rows["replication"]
    if pd.api.types.is_integer_dtype(own):
        rows["replication"] = own + rounds * (own.max() - own.min() + 1)
    else:
        rows["replication"] = pd.Series(rounds + 1).astype(str) + " " + own.astype(str)
    text = "The files repeat the numbers of replications, which are taken as further samples."
    note("further_samples", text)


def refuse_repeats(
    frame: pd.DataFrame, rows: pd.DataFrame, pooled: list[str], names: list[str]
) -> None:
    repeated = rows.duplicated(_FIT)
    if repeated.any() and rows["replication"].nunique() == 1 and not pooled:
        raise StudyError(
            f"column '{names[0]}' has one value only, so it does not number the replications. "
            "Name another column, or none"
        )
    if repeated.any():
        hint = f" The rows differ in {', '.join(pooled)}." if pooled else ""
        raise StudyError(
            f"a replication appears twice for one estimator ({place(frame, repeated.argmax())}); "
            f"is a factor missing in by, or a column to be named as estimator or coefficient?{hint}"
        )


def _is_regular(names: pd.Series, count: int) -> bool:
    """Whether so many estimators come in equal blocks, or take turns."""
    codes, order, each = pd.factorize(names)[0], np.arange(count), len(names) // count
    return any(np.array_equal(codes, own) for own in (order.repeat(each), np.tile(order, each)))


def _in_regular_order(rows: pd.DataFrame, file: np.ndarray) -> bool:
    """Whether they do so in every cell, taken whole or file by file."""
    for _, names in rows.groupby(["cell", "coefficient"], sort=False)["estimator"]:
        count, by_file = names.nunique(), names.groupby(file[names.index])
        if not _is_regular(names, count) and not all(_is_regular(own, count) for _, own in by_file):
            return False
    return True


def pair_replications(rows: pd.DataFrame, file: np.ndarray) -> bool:
    """Fill in `replication` if need be. Returns whether it pairs the estimators."""
    several = rows.groupby("cell")["estimator"].nunique().max() > 1
    if "replication" in rows:
        if not several or rows.duplicated(["cell", "coefficient", "replication"]).any():
            return True
        paired, remark = False, "No replication is shared by two estimators, so none are paired."
    elif paired := not several or _in_regular_order(rows, file):
        remark = (
            "No column numbers the replications, so estimators are paired by their rows' order."
        )
    else:
        remark = (
            "No column numbers the replications and the rows are in no regular order, so the "
            "estimators are not paired."
        )
    rows["replication"] = rows.groupby(SERIES, sort=False).cumcount()
    if several:
        note("pairing", remark)
    return paired
