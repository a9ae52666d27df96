"""The mark of a function, built in or the user's, that handles a batch of replications at once."""

from collections.abc import Callable
from functools import partial, update_wrapper
from importlib import import_module
from inspect import Parameter, Signature, getattr_static, signature
from types import MethodType
from typing import Any, TypeVar, cast, get_type_hints

from simstudy.core.errors import StudyError
from simstudy.core.fits import Fits
from simstudy.core.sample import Samples
from simstudy.core.streams import Streams

F = TypeVar("F", bound=Callable[..., object])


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
        update_wrapper(self, function)
        self.__signature__ = _settings_of(prepare or function)

    def __call__(self, **settings: Any) -> Any:
        """The function with these settings, for a study: `Study(model=logistic(n=50, p=2))`."""
        return {"_target_": self, **settings}

    def __get__(self, instance: object, owner: type | None = None) -> "Batched":
        return self  # having this method makes `help` show a function, with its signature

    def __reduce__(self) -> tuple[Any, ...]:
        return _find, (self.__module__, self.__name__)


def _settings_of(function: Callable[..., Any]) -> Signature:
    """Its parameters with their plain types, but for the batches that the engine supplies."""
    types = get_type_hints(function)
    return Signature(
        [
            parameter.replace(kind=Parameter.KEYWORD_ONLY, annotation=kind)
            for name, parameter in signature(function).parameters.items()
            if (kind := types.get(name, Parameter.empty)) not in (Streams, Samples, Fits)
        ]
    )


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
        own = {name: value for name, value in vars(self).items() if not name.startswith("__")}
        return Vectorised, (self.function,), own


def is_built_in(function: object) -> bool:
    """Whether it is the library's, and so needs no check, no watchdog and no shipping."""
    return isinstance(function, Batched) and not isinstance(function, Vectorised)


def as_marked(function: Any) -> Any:
    """An object whose `__call__` is marked as vectorised is so itself."""
    call = getattr_static(function, "__call__", None)
    return Vectorised(function) if isinstance(call, Vectorised) else function


def vectorised(function: F) -> F:
    """Mark a model, contamination, estimator or loss as handling many replications in one call.

    On small samples nearly all the time of a plain function goes to calling NumPy and scipy, and
    this shares that cost among hundreds of replications.

    Args:
        function: Every array that it receives and returns has a leading axis of replications. A
            model is told how many: `f(rng, count, **settings)`.

    Returns:
        The function, marked. It can still be called as before.

    Example:
        >>> import simstudy
        >>> @simstudy.vectorised
        ... def normal(rng, count, n=25):
        ...     return simstudy.Sample(y=rng.normal(size=(count, n)), truth=0)
        >>> @simstudy.vectorised
        ... def mean(sample):
        ...     return sample.y.mean(axis=-1)
        >>> study = simstudy.Study(model=normal, estimators=[mean], measures=["rmse"], reps=20_000)
        >>> simstudy.run(study, jobs=1, quiet=True, report=False).summary["value"].round(2).item()
        0.2
    """
    if isinstance(function, Batched):
        return cast(F, function)
    if isinstance(function, partial) and not function.args:
        return cast(F, partial(vectorised(function.func), **function.keywords))
    if not callable(function):
        raise StudyError(f"vectorised marks a function, and {function!r} is not one")
    return cast(F, Vectorised(function))
