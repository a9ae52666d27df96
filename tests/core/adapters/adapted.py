"""One data set for every library, and a result as the engine enters it."""

import numpy as np
import pandas as pd
from scipy import stats

from simstudy.core.labels import DefaultNames
from simstudy.engine.fits.entry import Entries

_rng, _ROWS = np.random.default_rng(1), np.arange(120)
DATA = pd.DataFrame(_rng.normal(size=(120, 3)), columns=["u", "v", "z"]).assign(
    group=_ROWS % 12,
    time=_ROWS // 12,
    w=lambda d: d.u + d.z,
    y=lambda d: 1 + 3 * d.v + _rng.normal(size=120) + _rng.normal(size=12)[d.group],
    yes=lambda d: 1 * (d.v + _rng.logistic(size=120) > 0),
    grade=lambda d: np.digitize(d.v + _rng.logistic(size=120), [-1, 0, 1]),
    events=lambda d: _rng.poisson(np.exp(0.3 * d.v)),
)


def unnamed(count):
    return DefaultNames(f"x{j + 1}" for j in range(count))


def read(result, estimands=("v", "u")):
    """The estimands are by default in the other order than the columns."""
    entries = Entries(1, estimands)
    entries.enter(0, result)
    (fits,) = entries.finish()
    return fits[0]


def limits(fit):
    """The 95% interval that follows from `se` and `df`, with a row for each estimand."""
    half = fit.se * (stats.norm if fit.df is None else stats.t(fit.df)).ppf(0.975)
    return np.column_stack([fit.estimate - half, fit.estimate + half])
