"""The decorators that compile kernels."""

from collections.abc import Callable
from functools import cache, cached_property, partial, update_wrapper
from typing import Any, TypeVar, cast

import numba
from numba.extending import typeof_impl

from simstudy.core.messages import say
from simstudy.core.own_code import one_line
from simstudy.numerics.cache import KernelCache, source_hash
from simstudy.numerics.linker import pipeline

F = TypeVar("F", bound=Callable[..., Any])

# Every option is spelt out: numba lets a callee inherit unset ones from its first caller.
_OPTIONS = {
    "_nrt": False,
    "forceinline": False,
    "fastmath": {"contract"},
    "nogil": True,
    "error_model": "numpy",
}


def kernel(function: F) -> F:
    """Compile without reference counting, which dominates small fits. It cannot allocate."""
    return _compile(function)


def allocating_kernel(function: F) -> F:
    """Compile a function that creates arrays of its own."""
    return _compile(function, _nrt=True)


def inline(function: F) -> F:
    """Compile into the callers, so that their loops vectorise."""
    return _compile(function, forceinline=True)


def reduction(function: F) -> F:
    """Like `inline`, and sums may be reordered to run in vector registers."""
    return _compile(function, forceinline=True, fastmath={"contract", "reassoc", "nsz"})


def _compile(function: F, **overrides: Any) -> F:
    if numba.config.DISABLE_JIT:
        return function
    return cast(F, Kernel(function, _OPTIONS | overrides))


class Kernel:
    """A function that is compiled when first used, apart for Python and for other kernels.

    The code that unpacks Python's arguments takes longer to compile than most kernels do, and most
    kernels are called only by others.
    """

    __qualname__: str

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self._options = options
        self._source = source_hash(function.__module__)  # now, in case the file is edited later

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.for_python(*arguments, **keywords)

    def __reduce__(self) -> str:
        return self.__qualname__

    @cached_property
    def for_python(self) -> Any:
        return self._dispatcher(for_python=True)

    @cached_property
    def for_kernels(self) -> Any:
        return self._dispatcher(for_python=False)

    def _dispatcher(self, for_python: bool) -> Any:
        if not isinstance(self, _Probe) and not _numba_is_as_expected():
            public = {name: value for name, value in self._options.items() if name != "_nrt"}
            return numba.njit(**public)(self.py_func)
        dispatcher = numba.njit(
            **self._options,
            no_cfunc_wrapper=True,
            no_cpython_wrapper=not for_python,
            pipeline_class=pipeline(for_python),
        )(self.py_func)
        dispatcher._cache = KernelCache(self.py_func, self._source, for_python)
        return dispatcher


@typeof_impl.register(Kernel)
def _type_in_kernels(callee: Kernel, _: Any) -> Any:
    return numba.typeof(callee.for_kernels)


class _Probe(Kernel):
    """A kernel that tries numba's private names out, before any other relies on them."""


@partial(_Probe, options=_OPTIONS)
def _doubled(number: int) -> int:
    return 2 * number


def _odd_number(number: int) -> int:
    return _doubled(number) + 1


@cache
def _numba_is_as_expected() -> bool:
    """Whether the cache and the linking work with this numba. If not, say so, once."""
    try:
        # The second loads what the first has saved.
        probes = [_Probe(_odd_number, _OPTIONS) for _ in range(2)]
        if all(probe(3) == 7 and probe.for_python._cache.was_consulted for probe in probes):
            return True
        problem = "it passes over simstudy's cache"
    except Exception as error:
        problem = one_line(error)
    say(
        f"simstudy cannot keep compiled code with numba {numba.__version__} ({problem}). The "
        "built-in estimators still work, but are slower and are compiled in every run. Upgrade "
        "simstudy, or install an earlier numba."
    )
    return False
