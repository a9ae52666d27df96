"""The two keys of a step: one for its random numbers, and one for its stored fits.

A stream key is made of names and settings alone, and is the same in every release. A store key
also takes in the code, and the type of each setting.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from simstudy.core.factors import label
from simstudy.core.steps import Step
from simstudy.store.header import Recipe
from simstudy.study.hashes.code import digest, foreign_files, formula_names
from simstudy.study.hashes.fingerprint import ATOMS, Fingerprint, Variable
from simstudy.study.hashes.packages import installed_version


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


@dataclass(frozen=True)
class StepKeys:
    """`code` and `settings` are hashes. `is_own` says that some of the code is not simstudy's."""

    stream: str
    code: str
    settings: str
    ingredients: Mapping[str, str]
    is_own: bool
    files: frozenset[str] = frozenset()

    @property
    def store(self) -> str:
        return f"{self.stream} {self.code} {self.settings}"


_ABSENT = StepKeys("", "", "", {}, False)


class Keys:
    """Hashes each function, setting and step of a study once."""

    def __init__(self) -> None:
        self._version = cache(installed_version)
        self._fingerprints: dict[Any, tuple[Any, Fingerprint]] = {}
        self._steps: dict[Step, StepKeys] = {}
        self._lookalikes: dict[tuple[str, str], dict[tuple[int, ...], int]] = {}
        self._recipes: dict[tuple[str, ...], Recipe] = {}

    @property
    def variables(self) -> list[Variable]:
        """The user's variables that the keys depend on."""
        return [each for _, found in self._fingerprints.values() for each in found.variables]

    def _fingerprint(self, value: Any, home: str = "", names: Iterable[str] = ()) -> Fingerprint:
        # A built-in step has its own copy of coefficients that thousands of cells share.
        is_numbers = type(value) is tuple and all(type(item) is float for item in value)
        key = repr(value) if is_numbers else id(value), home, frozenset(names)
        if key not in self._fingerprints:
            found = Fingerprint(value, home=home, in_formulas=names, version=self._version)
            self._fingerprints[key] = value, found  # held, so that its id stays its own
        return self._fingerprints[key][1]

    def __call__(self, step: Step | None) -> StepKeys:
        if step is None:
            return _ABSENT
        if step not in self._steps:
            self._steps[step] = self._of(step)
        return self._steps[step]

    def _of(self, step: Step) -> StepKeys:
        settings, objects, in_formulas, files = [], [], set(), set()
        for name, value in sorted(step.settings.items()):
            if type(value) in ATOMS:
                settings += [name, repr(value)]
                in_formulas |= formula_names(value)
                files |= foreign_files(value)
            else:
                objects.append(found := self._fingerprint(value))
                settings += [name, found.hash]
                in_formulas |= found.in_formulas
        home = str(getattr(step.function, "__module__", ""))
        function = self._fingerprint(step.function, home, in_formulas)
        code, ingredients = function.hash, function.ingredients
        if passed := {name: h for each in objects for name, h in each.ingredients.items()}:
            code, ingredients = digest(code, repr(sorted(passed.items()))), passed | ingredients
        is_own = not home.startswith("simstudy.") or function.has_own_code
        is_own = is_own or any(each.has_own_code for each in objects)
        # Steps that differ only in what no hash can read go by their order in the study.
        if unread := tuple(each for found in (function, *objects) for each in found.unread):
            lookalikes = self._lookalikes.setdefault((code, digest(*settings)), {})
            settings.append(str(lookalikes.setdefault(unread, len(lookalikes))))
        stream = step.name + stream_text(step.settings | step.specs)
        files.update(function.files, *(each.files for each in objects))
        return StepKeys(stream, code, digest(*settings), ingredients, is_own, frozenset(files))

    def recipe(
        self, sampling: Iterable[Step | None], estimator: Step, losses: Mapping[str, Step]
    ) -> Recipe:
        """The code behind an estimator's fits to the samples that some steps generate."""
        losses = dict(sorted(losses.items()))
        steps = [self(step) for step in (*sampling, estimator, *losses.values())]
        key = estimator.name, *(keys.code for keys in steps)
        if key not in self._recipes:
            named = {f"the loss {name}": self(loss).settings for name, loss in losses.items()}
            ingredients = {name: h for keys in steps for name, h in keys.ingredients.items()}
            hashed = digest(*key, repr(named))
            self._recipes[key] = Recipe(estimator.name, hashed, ingredients | named)
        self._recipes[key].files.update(*(keys.files for keys in steps))
        return self._recipes[key]
