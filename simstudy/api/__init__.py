"""The stages joined: running a study, and its results."""

from simstudy.api.lookup import load
from simstudy.api.results import Results
from simstudy.api.runs import run

__all__ = ["Results", "load", "run"]
