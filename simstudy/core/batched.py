"""The mark of a function, built in or the user's, that handles a batch of replications at once."""

from collections.abc import Callable
from functools import partial, update_wrapper
from importlib import import_module
from inspect import getattr_static
from types import MethodType
from typing import Any

from simstudy.core.errors import StudyError


class Batched:
    """A model, contamination, estimator or loss that works on `Samples` rather than a `Sample`.

    `prepare`, if given, takes the user's settings and returns those of `function`. It runs once,
    when the study is planned, so that workers receive a file's contents and not its path.
    """

    __name__: str

    def __init__(
        self, function: Callable[..., Any], prepare: Callable[..., dict[str, Any]] | None = None
    ) -> None:
        self.function = function
        self.prepare = prepare
        update_wrapper(self, function)  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self.__module__, self.__name__)


def _find(module: str, name: str) -> Batched:
    return getattr(import_module(module), name)


def prepared_by(prepare: Callable[..., dict[str, Any]]) -> Callable[[Callable[..., Any]], Batched]:
    return lambda function: Batched(function, prepare)


class Vectorised(Batched):
    """A user's batched function. It is handed a `Sample` whose arrays have a leading axis."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function, self.prepare = function, None
        self.__name__, self.__module__ = type(function).__name__, type(function).__module__
        update_wrapper(self, function, updated=())

    def __call__(self, *arguments: Any, **settings: Any) -> Any:
        return self.function(*arguments, **settings)

    def __get__(self, instance: Any, owner: Any = None) -> "Vectorised":
        return self if instance is None else Vectorised(MethodType(self.function, instance))

    def __reduce__(self) -> tuple[Any, ...]:
        return Vectorised, (self.function,)


def is_built_in(function: object) -> bool:
    """Whether it is the library's, and so needs no check, no watchdog and no shipping."""
    return isinstance(function, Batched) and not isinstance(function, Vectorised)


def as_marked(function: Any) -> Any:
    """An object whose `__call__` is marked as vectorised is so itself."""
    call = getattr_static(function, "__call__", None)
    return Vectorised(function) if isinstance(call, Vectorised) else function


def vectorised(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a model, contamination, estimator or loss as handling many replications in one call.

    Every array that it receives and returns has a leading axis of replications. A model is told
    how many: `f(rng, count, **settings)`. See docs/fast.md.
    """
    if isinstance(function, Batched):
        return function
    if isinstance(function, partial) and not function.args:
        return partial(vectorised(function.func), **function.keywords)
    if not callable(function):
        raise StudyError(f"vectorised marks a function, and {function!r} is not one")
    return Vectorised(function)
