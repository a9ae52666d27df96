"""The two keys of a step: one for its random numbers, and one for its stored fits.

A stream key is made of names and settings alone, and is the same in every release. A store key
also takes in the code, and the type of each setting.
"""

from collections.abc import Iterable, Mapping, Set
from functools import cache, partial
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from simstudy.core.factors import label
from simstudy.core.steps import Step
from simstudy.store.header import Recipe
from simstudy.study.hashes.code import digest
from simstudy.study.hashes.fingerprint import ATOMS, Fingerprint, goes_by
from simstudy.study.hashes.inputs import Inputs
from simstudy.study.hashes.packages import installed_version
from simstudy.study.hashes.process_state import unusual_settings
from simstudy.study.hashes.texts import foreign_files

# A random name for each object that cannot be seen into. It is held, so that its id stays its own.
_tokens: dict[int, tuple[object, str]] = {}
_MOST_TEXTS = 1000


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
    """What identifies a step. `Fingerprint` explains the attributes that are not listed.

    Attributes:
        stream: Its name and settings, as text.
        code: A hash of its function, and of the code in its settings.
        settings: A hash of its settings, in outline.
        details: Whatever else tells it from another step: what that outline leaves out, a name
            for each object that cannot be seen into, and the name of an estimator that has a twin.
        is_own: Whether some of the code is not simstudy's.
        unread: The type of an object in it that cannot be seen into, if there is one.
    """

    stream: str = ""
    code: str = ""
    settings: str = ""
    details: str = ""
    is_own: bool = False
    unread: str = ""
    is_itemised: bool = True
    ingredients: Mapping[str, str] = {}
    holders: Set[str] = frozenset()
    files: Set[str] = frozenset()

    @property
    def store(self) -> str:
        return f"{self.stream} {self.code} {self.settings}{self.details}"


_ABSENT = StepKeys()


class Keys:
    """Hashes each function, setting and step of a study once."""

    def __init__(self) -> None:
        self.inputs = Inputs()
        self._version = cache(installed_version)
        self._process = unusual_settings()
        self._fingerprints: dict[object, tuple[object, Fingerprint]] = {}
        self._steps: dict[Step, StepKeys] = {}
        self._is_named: dict[int, bool] = {}  # by the id of a function, which `_steps` holds
        self._lookalikes: dict[tuple[str, str], dict[tuple[int, ...], int]] = {}
        self._first_estimators: dict[tuple[str, ...], tuple[str, list[int]]] = {}
        self._recipes: dict[tuple[str, ...], tuple[Recipe, bool]] = {}

    def _fingerprint(
        self, value: Any, step: Step, home: str = "", texts: Iterable[str] = ()
    ) -> Fingerprint:
        # A built-in step has its own copy of coefficients that thousands of cells share.
        is_numbers = type(value) is tuple and all(type(item) is float for item in value)
        texts = frozenset(texts)
        key = repr(value) if is_numbers else id(value), home, texts
        if key not in self._fingerprints:
            take = partial(Fingerprint, value, home=home, texts=texts, version=self._version)
            # The value is held, so that its id stays its own.
            self._fingerprints[key] = value, self.inputs.fingerprint(take, step.built_in)
        return self._fingerprints[key][1]

    def __call__(self, step: Step | None) -> StepKeys:
        if step is None:
            return _ABSENT
        if step not in self._steps:
            self._steps[step] = self._of(step)
        return self._steps[step]

    def _of(self, step: Step) -> StepKeys:
        settings, objects, texts = [], list[Fingerprint](), set[str]()
        for name, value in sorted(step.settings.items()):
            if type(value) in ATOMS:
                settings += [name, repr(value)]
                texts.update([value] if type(value) is str else [])
            else:
                objects.append(found := self._fingerprint(value, step))
                settings += [name, found.outline]
                texts |= found.texts
        home = str(getattr(step.function, "__module__", ""))
        is_library = home.startswith("simstudy.")
        function = self._fingerprint(
            step.function, step, home, () if step.built_in else _telling(texts)
        )
        everything = [function, *objects]
        is_own = not is_library or any(each.has_own_code for each in everything)
        code, ingredients = function.hash, function.ingredients
        passed = {name: h for each in objects for name, h in each.ingredients.items()}
        if passed := passed | (self._process if is_own else {}):
            code, ingredients = digest(code, repr(sorted(passed.items()))), passed | ingredients
        if unpicklable := tuple(id(each) for found in everything for each in found.unpicklable):
            # Steps that have one outline but other such objects go by their order in the study.
            lookalikes = self._lookalikes.setdefault((function.outline, digest(*settings)), {})
            settings.append(str(lookalikes.setdefault(unpicklable, len(lookalikes))))
        unread = [each for found in everything for each in found.unread]
        details = [each.hash for each in objects if each.hash != each.outline]
        details += [_tokens.setdefault(id(each), (each, uuid4().hex))[1] for each in unread]
        if id(step.function) not in self._is_named:
            self._is_named[id(step.function)] = goes_by(step.function, step.name)
        is_itemised = function.is_itemised and self._is_named[id(step.function)]
        return StepKeys(
            stream=step.name + stream_text(step.settings | step.specs),
            code=code,
            settings=digest(*settings),
            details="".join(details),
            is_own=is_own,
            unread=type(unread[0]).__name__ if unread else "",
            is_itemised=is_itemised and not any(each.unpicklable for each in objects),
            ingredients=ingredients,
            holders=function.holders.union(*(each.holders for each in objects)),
            files=function.files.union(*(e.files for e in objects), *map(foreign_files, texts)),
        )

    def of_estimator(self, name: str, step: Step) -> StepKeys:
        """Two names share fits only if they stand for the very same objects.

        Other objects that hash alike are twins, and may yet differ in something out of sight.
        """
        keys = self(step)
        if not keys.is_own:
            return keys
        held = [v for _, v in sorted(step.settings.items()) if type(v) not in ATOMS]
        identity = [id(each) for each in (step.function, *held)]
        likeness = keys.stream, keys.settings, repr(keys.ingredients)
        first_name, first = self._first_estimators.setdefault(likeness, (name, identity))
        if name == first_name or identity == first:
            return keys
        return keys._replace(details=f"{keys.details} {name}", is_itemised=False)

    def recipe(
        self, sampling: Iterable[Step | None], estimator: Step, losses: Mapping[str, Step]
    ) -> tuple[Recipe, bool]:
        """The code behind an estimator's fits to the samples that some steps generate.

        Also whether its ingredients are complete: two steps may each have one of the same name.
        """
        losses = dict(sorted(losses.items()))
        of_samples = [self(step) for step in sampling]
        of_fits = [self(step) for step in (estimator, *losses.values())]
        steps = of_samples + of_fits
        key = estimator.name, *(keys.code for keys in steps)
        if key not in self._recipes:
            named = {f"the loss {name}": self(loss).settings for name, loss in losses.items()}
            ingredients = {name: h for keys in steps for name, h in keys.ingredients.items()}
            own = [(n, h) for keys in steps for n, h in keys.ingredients.items() if is_users(n)]
            recipe = Recipe(estimator.name, digest(*key, repr(named)), ingredients | named)
            self._recipes[key] = recipe, all(ingredients[name] == h for name, h in own)
            self.inputs.holders[recipe.key] = set(), set()
        recipe, is_complete = self._recipes[key]
        if any(keys.is_own for keys in steps):
            in_samples, in_fits = self.inputs.holders[recipe.key]
            for place, keys in enumerate(steps):
                recipe.files.update(keys.files)
                (in_samples if place < len(of_samples) else in_fits).update(keys.holders)
        return recipe, is_complete


def is_users(ingredient: str) -> bool:
    """Whether an ingredient is neither simstudy's own code nor the version of a package."""
    return not ingredient.startswith(("simstudy.", "package "))


def _telling(texts: set[str]) -> set[str]:
    """Without the bulk of a column of data, which would be looked through for every step."""
    return texts if len(texts) < _MOST_TEXTS else {text for text in texts if "~" in text}
