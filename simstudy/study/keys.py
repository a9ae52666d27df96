"""The two keys of a step: one for its random numbers, and one for its stored fits.

A stream key is made of names and settings alone, and is the same in every release. A store key
also takes in the code, and the type of each setting.
"""

import io
import sys
from collections.abc import Collection, Iterable, Mapping, Set
from functools import cache
from itertools import chain
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from simstudy.core.factors import check_keys, label, listed
from simstudy.core.own_code import installed_version, is_local
from simstudy.core.steps import Step
from simstudy.store.files import digest
from simstudy.store.header import Recipe
from simstudy.study.copies.hashing import Hasher, data_hash, hashed
from simstudy.study.copies.pickler import ATOMS, Holder, Stranded
from simstudy.study.copies.process_state import unusual_settings
from simstudy.study.copies.texts import foreign_files
from simstudy.study.description import Study
from simstudy.study.inputs import Inputs

_MOST_TEXTS = 1000  # more are data, and would be looked through again for every step
_READS_ARGUMENTS = {"argv", "parse_args", "parse_known_args"}


def stream_text(value: Any) -> str:
    """A setting as text that is the same on every machine and in every release."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{k}:{stream_text(value[k])}" for k in sorted(value, key=str)) + "}"
    if isinstance(value, np.ndarray):  # its shape alone: the last bits of data vary by platform
        return f"array{value.shape}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(stream_text, value)) + "]"
    if isinstance(value, str | int | float | np.generic | None):
        return label(value)
    return getattr(value, "__name__", type(value).__name__)


class StepKeys(NamedTuple):
    """What identifies a step.

    Attributes:
        stream: Its name and settings, as text.
        code: A hash of its function, with the versions of its packages and the process's settings.
        settings: A hash of its settings.
        is_own: Whether some of the code is not simstudy's.
        stranded: Something in it that cannot be copied. Its key is then never the same.
        ingredients: A hash or version of each named part of it; see `Hasher.parts`.
        files: Those that it names, and whose reading could go unnoticed.
        formulas: Those that it has, which it may hand on with a sample.
    """

    stream: str = ""
    code: str = ""
    settings: str = ""
    is_own: bool = False
    stranded: str = ""
    ingredients: Mapping[str, str] = {}
    files: Set[str] = frozenset()
    formulas: frozenset[str] = frozenset()

    @property
    def store(self) -> str:
        return f"{self.stream} {self.code} {self.settings}"


# By role, such as "model" or "loss mse".
Steps = dict[str, StepKeys]
ESTIMATOR = "estimator"


class _Hashed(NamedTuple):
    """What is kept of a `Hasher`, which holds on to all that it has written."""

    hash: str
    stranded: str
    ingredients: dict[str, str]
    texts: frozenset[str]
    files: set[str]
    is_own: bool


class Keys:
    """Hashes each function, setting and step of a study once."""

    def __init__(self) -> None:
        self.inputs = Inputs()
        self._version, self._process = cache(installed_version), unusual_settings()
        self._stranded: dict[int, Stranded] = {}
        self._values: dict[object, tuple[object, _Hashed]] = {}
        self._steps: dict[tuple[Step, frozenset[str]], StepKeys] = {}
        self._recipes: dict[tuple[str, ...], Recipe] = {}
        self._arrays: dict[int, Any] = {}

    def _hashed(self, value: Any, texts: frozenset[str] = frozenset(), home: str = "") -> _Hashed:
        # A built-in step has its own copy of coefficients that thousands of cells share.
        is_numbers = type(value) is tuple and all(type(item) is float for item in value)
        key = repr(value) if is_numbers else id(value), texts
        if key not in self._values:
            found = hashed(value, self._stranded, texts, home)
            self._arrays |= {id(each): each for each in found.arrays}
            self._values[key] = value, self._kept(found)  # held, so that its id stays its own
        return self._values[key][1]

    def _kept(self, found: Hasher) -> _Hashed:
        around = {f"package {name}": self._version(name) for name in sorted(found.packages)}
        if found.names & _READS_ARGUMENTS:
            around["sys.argv"] = digest(*sys.argv[1:])
        stranded = [
            f"{holder.name or 'a setting'} ({type(holder.value).__name__})"
            for holder, _ in found.left.values()
            if not _holds_nothing(holder)
        ]
        return _Hashed(
            digest(found.hash, repr(around), uuid4().hex if stranded else ""),
            max(stranded, default=""),
            found.parts | around,
            frozenset(found.texts if len(found.texts) < _MOST_TEXTS else _formulas(found.texts)),
            found.files,
            bool(found.left) or any(map(is_users, found.parts)),
        )

    def __call__(self, step: Step | None, formulas: frozenset[str] = frozenset()) -> StepKeys:
        """`formulas` are those that the step may find in a sample."""
        if step is None:
            return StepKeys()
        if (step, formulas) not in self._steps:
            self._steps[step, formulas] = self._of(step, formulas)
        return self._steps[step, formulas]

    def _of(self, step: Step, formulas: frozenset[str]) -> StepKeys:
        objects = {name: v for name, v in step.settings.items() if type(v) not in ATOMS}
        own = (v for v in step.settings.values() if type(v) is str)
        texts = formulas.union(own, *(self._hashed(v).texts for v in objects.values()))
        found = {
            name: self._hashed(value, texts) if self._hashed(value).is_own else self._hashed(value)
            for name, value in objects.items()
        }
        home = str(getattr(step.function, "__module__", ""))
        function = self._hashed(step.function, frozenset() if step.built_in else texts, home)
        every = [function, *found.values()]
        is_own = not step.built_in or any(each.is_own for each in every)
        process = self._process if is_own else {}
        settings = [
            (name, found[name].hash if name in found else repr(value))
            for name, value in sorted(step.settings.items())
        ]
        return StepKeys(
            stream=step.name + stream_text(step.settings | step.specs),
            code=digest(function.hash, repr(process)),
            settings=digest(*chain(*settings)),
            is_own=is_own,
            stranded=max(each.stranded for each in every),
            ingredients={k: v for each in every for k, v in each.ingredients.items()} | process,
            files=set[str]().union(*(each.files for each in every), *map(foreign_files, texts)),
            formulas=_formulas(texts | function.texts) if is_own else frozenset(),
        )

    def recipe(self, function: str, of_samples: Steps, of_fits: Steps) -> Recipe:
        """The code behind the fits of an estimator with this `function`."""
        steps = of_samples | of_fits
        losses = (f"{role} {keys.settings}" for role, keys in of_fits.items() if role != ESTIMATOR)
        key = function, *(keys.code for keys in steps.values()), *losses
        if key not in self._recipes:
            ingredients = {role: keys.code for role, keys in steps.items()} | {
                f"{role}: {name}": value
                for role, keys in steps.items()
                for name, value in keys.ingredients.items()
                if value
            }
            self._recipes[key] = Recipe(function, digest(*key), ingredients)
        recipe = self._recipes[key]
        if any(keys.is_own for keys in steps.values()):
            files = chain(*(keys.files for keys in steps.values()))
            self.inputs.add(recipe, _holders(of_samples), _holders(of_fits), files)
        return recipe

    def data(self, others: Iterable[Step] = ()) -> str:
        """A hash of the arrays and objects that the steps hold, without their code."""
        steps = dict.fromkeys([*(step for step, _ in self._steps), *others])
        held = [value for step in steps for value in step.given.values()]
        held += [step.function for step in steps if not step.built_in]
        distinct = {id(v): v for v in held if not is_plain_data(v)} | self._arrays
        return digest(*sorted({data_hash(value, self._stranded) for value in distinct.values()}))


def is_plain_data(value: Any) -> bool:
    is_list = type(value) in (list, tuple)
    return all(type(item) in ATOMS for item in value) if is_list else type(value) in ATOMS


def is_users(ingredient: str) -> bool:
    """Whether an ingredient is neither simstudy's own code nor the version of a package."""
    return not ingredient.startswith(("simstudy.", "package "))


def _holders(steps: Steps) -> set[str]:
    """The names of the user's functions and objects, in which a file's content may stay."""
    return {name for keys in steps.values() for name in keys.ingredients if is_users(name)}


def _holds_nothing(holder: Holder) -> bool:
    """Whether a stranded value is a log, or belongs to a library whose version stands for it."""
    if isinstance(holder.value, io.IOBase):
        return holder.value.closed or not holder.value.readable()
    return holder.namespace is not None and not is_local(holder.namespace.name)


def _formulas(texts: Iterable[str]) -> frozenset[str]:
    return frozenset(text for text in texts if "~" in text)


def common_factors(study: Study, factors: Collection[str]) -> list[str]:
    names = sorted(set(listed(study.common)))
    check_keys(names, factors, "factor in common")
    return names


def common_stream(seed: int, common: Collection[str], values: Mapping[str, Any]) -> str:
    """The stream key of whatever depends on `values`, but for those of the `common` factors.

    An ordinary key is made of functions and their settings. This one is made of factors, since a
    level may change any setting, or the function itself, or switch the contamination off. It names
    the common factors too, so that fits drawn under another choice of them are stored apart.
    """
    others = {name: value for name, value in values.items() if name not in common}
    return f"{seed}|common{stream_text(list(common))}|{stream_text(others)}"
