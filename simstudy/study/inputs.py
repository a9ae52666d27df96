"""What each recipe's fits have read from outside: files, listings, variables and packages.

A file is read once by a setup or a cached loader, and its content then serves fits that never open
it. So a file counts for every step that shares a function or an object with the one that read it.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from simstudy.store.header import Recipe
from simstudy.study.input_states import SCRATCH, UNSETTLED, Changes, Used, states_of


@dataclass
class Inputs:
    """What a study's own code has loaded so far. It travels with the plan.

    Attributes:
        by_holder: What was loaded while a step ran that reaches this function or object.
        holders: For each recipe's key, the holders that its samples reach, and those of its fits.
        _files: By recipe's key, the files that its code names.
        _inherited: By recipe's key, what its stored fits loaded when they were made.
        _named: By recipe's key, the state of the files that its code names.
        _scratch: The files that fitting has written, which are no inputs.
    """

    by_holder: dict[str, Used] = field(default_factory=lambda: defaultdict(dict))
    holders: dict[str, tuple[set[str], set[str]]] = field(default_factory=dict)
    _files: dict[str, set[str]] = field(default_factory=dict)
    _inherited: dict[str, Used] = field(default_factory=dict)
    _named: dict[str, Used] = field(default_factory=dict)
    _scratch: set[str] = field(default_factory=set)

    def add(
        self, recipe: Recipe, of_samples: set[str], of_fits: set[str], files: Iterable[str]
    ) -> None:
        known = self.holders.setdefault(recipe.key, (set(), set()))
        known[0].update(of_samples)
        known[1].update(of_fits)
        self._files.setdefault(recipe.key, set()).update(files)

    def _note(self, holders: Iterable[str], used: Mapping[str, str]) -> None:
        for entry, state in used.items():
            if state == SCRATCH:
                self._scratch.add(entry)
                continue
            for holder in holders:
                if self.by_holder[holder].setdefault(entry, state) != state:
                    self.by_holder[holder][entry] = UNSETTLED

    def note(self, recipe: Recipe, by_samples: Used, by_fits: Used) -> None:
        """What was loaded in drawing samples for a recipe, and in fitting them."""
        for holders, used in zip(
            self.holders.get(recipe.key, ()), (by_samples, by_fits), strict=False
        ):
            if used:
                self._note([recipe.key, *holders], used)

    def inherit(self, recipe: Recipe, used: Used) -> None:
        """What earlier fits loaded. New ones depend on it too, even if it is not loaded again."""
        self._inherited.setdefault(recipe.key, {}).update(used)

    def look_at_named(self, recipe: Recipe) -> None:
        """Before fitting: take the state of the files that compiled code may read unnoticed."""
        if recipe.key not in self._named:
            self._named[recipe.key] = states_of(self._files.get(recipe.key, ()))

    def loaded(self, recipe: Recipe) -> Used:
        """What a recipe's steps were seen to load, or share with a step that was."""
        loaded = dict(self.by_holder[recipe.key])
        for holder in sorted(set().union(*self.holders[recipe.key])):
            for entry, state in self.by_holder[holder].items():
                if loaded.setdefault(entry, state) != state:
                    loaded[entry] = UNSETTLED
        return {entry: state for entry, state in loaded.items() if entry not in self._scratch}

    def of(self, recipe: Recipe) -> Used:
        """All that fits made now depend on, with relative paths first as they read better."""
        named = self._named.get(recipe.key, {})
        used = {entry: state for entry, state in named.items() if entry not in self._scratch}
        used |= self._inherited.get(recipe.key, {}) | self.loaded(recipe)
        return dict(sorted(used.items(), key=lambda item: len(item[0])))

    def changed_files(self) -> list[str]:
        """The names of those that are not as they were when they were first loaded or named."""
        named = [
            (e, s) for own in self._named.values() for e, s in own.items() if e not in self._scratch
        ]
        seen = {*named, *(item for used in self.by_holder.values() for item in used.items())}
        now = Changes().states(entry for entry, _ in seen if entry.startswith("file "))
        changed = {entry for entry, state in seen if now.get(entry, state) != state}
        return sorted((entry.removeprefix("file ") for entry in changed), key=len)
