"""The package's exceptions, and the wording of "did you mean"."""

from collections.abc import Iterable
from difflib import get_close_matches


class StudyError(ValueError):
    """A mistake in a study or its input, with a message that names the cause.

    It is a `ValueError`. The command line prints it without a traceback, and exits with code 2.

    Example:
        >>> import simstudy
        >>> try:
        ...     simstudy.experiment("gervini_table5", reps=0)
        ... except simstudy.StudyError as error:
        ...     print(error)
        reps=0 is not valid: it needs a whole number >= 1
    """


class Bug(StudyError):
    """A slip in a method's own code. It stops the run, where another error fails one fit."""


class Misread(ValueError):
    """A method's result could be read in two ways that give different numbers."""


class WorkerDied(Exception):
    """A worker process ended in the middle of a task."""


def unknown(what: str, name: object, choices: Iterable[object]) -> StudyError:
    """An error that names the bad value, the nearest valid one and, if few, all of them."""
    valid = [str(choice) for choice in choices]
    message = f"unknown {what} '{name}'."
    by_lower_case = {choice.lower(): choice for choice in valid}
    nearest = get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.5)
    if nearest:
        message += f" Did you mean '{by_lower_case[nearest[0]]}'?"
    if 0 < len(valid) <= 30:
        message += f" Choices: {', '.join(valid)}."
    return StudyError(message)
