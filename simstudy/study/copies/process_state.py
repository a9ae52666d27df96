"""Settings of the whole process that a script may make at its top, and that fits can depend on."""

import decimal
import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any
from uuid import uuid4

import numpy as np

_NUMPY_ERRORS = {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}
_PANDAS_OPTIONS = ("future.infer_string", "mode.copy_on_write", "mode.use_inf_as_na")
_adopted: list[str] = []  # the label of the state that this process has taken on


def _special_errors() -> dict[str, str]:
    """Those of `scipy.special` that are not as usual."""
    special = sys.modules.get("scipy.special")
    errors = special.geterr() if special else {}
    return {kind: how for kind, how in errors.items() if how != "ignore" and kind != "memory"}


def _mpmath_bits() -> int:
    return sys.modules["mpmath"].mp.prec if "mpmath" in sys.modules else 53


def _pandas_options() -> dict[str, object]:
    """Each is unknown or deprecated in some version."""
    options = {}
    for name in _PANDAS_OPTIONS:
        with suppress(KeyError), warnings.catch_warnings(action="ignore"):
            options[name] = sys.modules["pandas"].get_option(name)
    return options


def unusual_settings() -> dict[str, str]:
    """Those that change results and are not at their defaults, by the call that sets them."""
    context = decimal.getcontext()
    settings: dict[str, tuple[object, object]] = {
        "np.seterr": (np.geterr(), _NUMPY_ERRORS),
        "scipy.special.seterr": (_special_errors(), {}),
        "decimal.getcontext": ((context.prec, context.rounding), (28, decimal.ROUND_HALF_EVEN)),
        "mpmath.mp": (_mpmath_bits(), 53),
    }
    return {name: repr(now) for name, (now, usual) in settings.items() if now != usual}


@dataclass(frozen=True)
class ProcessState:
    """Taken where the study is run, and adopted by each worker."""

    numpy_errors: Any
    special_errors: dict[str, str]
    decimals: decimal.Context
    mpmath_bits: int
    recursion_limit: int
    warning_filters: list[tuple[Any, str, str, str, str, int]]
    sklearn: dict[str, Any]
    pandas: dict[str, Any]
    arguments: list[str]
    label: str = field(default_factory=lambda: uuid4().hex)

    @classmethod
    def current(cls) -> "ProcessState":
        sklearn = sys.modules.get("sklearn")
        filters = [
            (action, _pattern(text), kind.__module__, kind.__name__, _pattern(module), line)
            for action, text, kind, module, line in warnings.filters
            if isinstance(kind, type)
        ]
        return cls(
            np.geterr(),
            _special_errors(),
            decimal.getcontext().copy(),
            _mpmath_bits(),
            sys.getrecursionlimit(),
            filters,
            sklearn.get_config() if sklearn else {},
            _pandas_options(),
            list(sys.argv),
        )

    def adopt(self) -> None:
        """A library is imported for this only if its setting is known to be unusual."""
        if _adopted == [self.label]:
            return
        _adopted[:], sys.argv[:] = [self.label], self.arguments
        np.seterr(**self.numpy_errors)
        decimal.setcontext(self.decimals.copy())
        sys.setrecursionlimit(self.recursion_limit)
        if (before := _special_errors()) != self.special_errors:
            errors = dict.fromkeys(before, "ignore") | self.special_errors
            import_module("scipy.special").seterr(**errors)
        if _mpmath_bits() != self.mpmath_bits:
            import_module("mpmath").mp.prec = self.mpmath_bits
        if "sklearn" in sys.modules:
            sys.modules["sklearn"].set_config(**self.sklearn)
        for name, value in self.pandas.items():
            with suppress(KeyError), warnings.catch_warnings(action="ignore"):
                sys.modules["pandas"].set_option(name, value)
        warnings.resetwarnings()
        for action, text, home, name, module, line in self.warning_filters:
            with suppress(KeyError, AttributeError):  # a kind of warning that is not loaded here
                kind = getattr(sys.modules[home], name)
                warnings.filterwarnings(action, text, kind, module, line, append=True)


def _pattern(matcher: Any) -> str:
    return getattr(matcher, "pattern", matcher) or ""
