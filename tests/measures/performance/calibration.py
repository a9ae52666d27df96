"""Comparing Monte Carlo errors with what they claim."""

import numpy as np
import pandas as pd


def table_of(names, **columns):
    """A long table of arrays whose axes have these names."""
    shape = np.broadcast_shapes(*(np.shape(values) for values in columns.values()))
    index = pd.MultiIndex.from_product(map(range, shape), names=names)
    flat = {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
    return pd.DataFrame(flat, index).reset_index()


def is_calibrated(rows):
    """Whether the errors of independent studies match their spread, as far as that is known."""
    ratio = (rows["mcse"] ** 2).mean() ** 0.5 / rows["value"].std()
    return rows["mcse"].notna().all() and abs(np.log(ratio)) < 3.5 / (2 * len(rows)) ** 0.5


def agrees(rows, exact):
    """Whether the mean of independent studies is the exact value."""
    return abs(rows["value"].mean() - exact) < 3.5 * (rows["mcse"] ** 2).sum() ** 0.5 / len(rows)
