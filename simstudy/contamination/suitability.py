"""Schemes that make no sense for the responses that they are given."""

from dataclasses import replace

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.notes import Doubt
from simstudy.core.sample import Samples


def for_binary(samples: Samples, action: str, advice: str) -> Samples:
    """The samples, unless their responses are not all 0 or 1."""
    return _checked(samples, True, f"{action}, but the responses are not all 0 or 1. {advice}")


def not_for_binary(samples: Samples, action: str, advice: str) -> Samples:
    """The samples, unless their responses are of the kind that is 0 or 1."""
    return _checked(samples, False, f"{action}, but the responses are all 0 or 1. {advice}")


def _checked(samples: Samples, wants_binary: bool, problem: str) -> Samples:
    """A built-in model's responses are of a known kind; a user's have to show theirs."""
    if samples.family is not None:
        if (samples.family == "logistic") != wants_binary:
            raise StudyError(problem)
        return samples
    y = samples.y.reshape(len(samples), -1)
    is_binary = ((y == 0) | (y == 1) | np.isnan(y)).all(axis=1)
    odd = np.flatnonzero(is_binary != wants_binary).tolist()
    if odd and wants_binary:
        raise StudyError(problem)
    return replace(samples, notes=dict.fromkeys(odd, Doubt(problem)))
