"""Exceptions from users' functions, as text."""

import traceback
from pathlib import Path

from simstudy.core.user_code.modules import is_local

_PACKAGE = str(Path(__file__).parents[2])


def one_line(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:500].encode(errors="replace").decode()


def user_traceback(error: BaseException) -> str:
    """The traceback from the first frame outside this package."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith(_PACKAGE):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def is_bug(error: BaseException) -> bool:
    """Whether it is of a kind that no sample excuses, and arose in the user's own code."""
    if not isinstance(error, NameError | AttributeError | TypeError):
        return False
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return is_local(frame.f_globals.get("__name__"))
