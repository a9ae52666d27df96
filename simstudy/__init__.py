"""Monte Carlo simulation studies: describe one, run it, publish the table.

Write a model that returns a `Sample` and methods that return a `Fit`, put them in a `Study`, and
`run` it for its `Results`. `help(simstudy.Study)` has an example. The built-in functions are in
`simstudy.models`, `simstudy.contamination`, `simstudy.estimators` and `simstudy.losses`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from simstudy.core.garbage import RARELY, collecting

__version__ = "0.4.0"
__all__ = [
    "Fit",
    "Results",
    "Sample",
    "Study",
    "StudyError",
    "experiment",
    "from_table",
    "load",
    "replay",
    "run",
    "solve",
    "summarise",
    "vectorised",
    "worst_case",
]

if TYPE_CHECKING:
    from simstudy import contamination as contamination
    from simstudy import estimators as estimators
    from simstudy import losses as losses
    from simstudy import models as models
    from simstudy.api.lookup import load
    from simstudy.api.outside import from_table
    from simstudy.api.results import Results
    from simstudy.api.runs import run
    from simstudy.api.search.solution import solve
    from simstudy.api.search.worst import worst_case
    from simstudy.config.loader import experiment
    from simstudy.core.batched import vectorised
    from simstudy.core.errors import StudyError
    from simstudy.core.fit import Fit
    from simstudy.core.sample import Sample
    from simstudy.engine.replay import replay
    from simstudy.external.table_fits import summarise
    from simstudy.study.description import Study

# Imported on first use, so that help, config errors and workers do not wait for pandas.
_HOMES = {
    "Fit": "core.fit",
    "Results": "api",
    "Sample": "core.sample",
    "Study": "study.description",
    "StudyError": "core.errors",
    "experiment": "config",
    "from_table": "api.outside",
    "load": "api",
    "replay": "engine.replay",
    "run": "api",
    "solve": "api.search.solution",
    "summarise": "external.table_fits",
    "vectorised": "core.batched",
    "worst_case": "api.search.worst",
}
_LIBRARY = ("contamination", "estimators", "losses", "models")

if not TYPE_CHECKING:  # which would take any misspelt name for one that this finds

    def __getattr__(name: str) -> object:
        if name in _LIBRARY:
            return import_module(f"simstudy.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'simstudy' has no attribute {name!r}")
        with collecting(RARELY):
            globals()[name] = getattr(import_module(f"simstudy.{_HOMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_LIBRARY]
