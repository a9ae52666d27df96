"""Which files each recipe's fits depend on, and what fitting leaves behind in the user's objects.

A file is read once by a setup or a cached loader, and its content then serves fits that never open
it. So a file counts for every step that shares a function or an object with the one that read it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from simstudy.store.header import Recipe
from simstudy.study.hashes.files import SCRATCH, UNSETTLED, Changes, Used, states_of
from simstudy.study.hashes.fingerprint import Fingerprint


@dataclass(frozen=True)
class _Aftermath:
    """How a run left one of the user's values.

    Attributes:
        before: Its fingerprint when the run began.
        used: What was loaded meanwhile, and may now be held in it.
    """

    before: Fingerprint
    used: dict[str, Used]

    def holds(self) -> bool:
        """Whether all that was loaded is still the same."""
        return not any(map(Changes(), self.used.values()))


# By the value's hash after the run. None where different values came to have the same.
_aftermaths: dict[str, _Aftermath | None] = {}
# How full the last run left each value's caches, by that same hash.
_left_in_caches: dict[str, list[int]] = {}
# For each cache, how many calls it had computed when a run last ended.
_computed_in_runs = WeakKeyDictionary[object, int]()


def _fill(found: Fingerprint) -> list[int]:
    """How many calls each of its caches has had to compute."""
    return [each.cache_info().misses for each in found.caches]


@dataclass
class Inputs:
    """What a study's own code has loaded so far. It travels with the plan.

    Attributes:
        by_holder: What was loaded while a step ran that reaches this function or object.
        holders: For each recipe's key, the holders that its samples reach, and those of its fits.
        remarks: For under the table.
        _inherited: By recipe's key, what its stored fits loaded when they were made.
        _named: By recipe's key, the state of the files that its code names.
        _scratch: The files that fitting has written, which are no inputs.
        _values: For each of the user's values, the fingerprint that its key was made from, its
            latest one, and the function that takes another.
    """

    by_holder: dict[str, Used] = field(default_factory=lambda: defaultdict(dict))
    holders: dict[str, tuple[set[str], set[str]]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    _inherited: dict[str, Used] = field(default_factory=dict)
    _named: dict[str, Used] = field(default_factory=dict)
    _scratch: set[str] = field(default_factory=set)
    _is_in_use: bool = False
    _values: list[tuple[Fingerprint, Fingerprint, Callable[[], Fingerprint]]] = field(
        default_factory=list
    )

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_values": []}  # they are about this process

    def fingerprint(self, take: Callable[[], Fingerprint], is_built_in: bool) -> Fingerprint:
        """The fingerprint to make a value's key from: as a rule, the one that `take` gives now.

        Fitting may fill a dict or count its calls. If the value is exactly as an earlier run in
        this process left it, it goes by its fingerprint from before that run.
        """
        found = now = take()
        if (aftermath := _aftermaths.get(now.hash)) and aftermath.holds():
            found = aftermath.before
            for holder, used in aftermath.used.items():
                self._note([holder], used)
        elif aftermath and aftermath.before.hash != now.hash:
            change = next(filter(None, map(Changes(), aftermath.used.values())))
            self.remarks.append(
                f"{change}, but an object of yours that an earlier run filled may still hold what "
                "it read then. If so, create that object again, or restart Python."
            )
        self.remarks += (
            f"The cache of {getattr(each, '__name__', 'a function')} was filled before the run, "
            "which empties it. If that function is random, or its result was changed in place, the "
            "study got another value than your script did: pass the value as a setting instead."
            for each, computed in zip(now.caches, _fill(now), strict=True)
            if computed not in (0, _computed_in_runs.get(each))
        )
        if now.holders or not is_built_in:
            self._values.append((found, now, take))
        return found

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Around any calls of the study's functions in this process.

        Their `functools` caches are emptied first, as a worker's are, unless the last run filled
        them: what they hold may come from a file or a constant that has changed since.
        Afterwards the values are hashed again, which takes time, so only the outermost use does so.
        """
        if self._is_in_use:
            yield
            return
        for _, now, _ in self._values:
            aftermath = _aftermaths.get(now.hash)
            is_known = aftermath and aftermath.holds()
            if not is_known or _left_in_caches.get(now.hash) != _fill(now):
                for each in now.caches:
                    each.cache_clear()
        self._is_in_use = True
        try:
            yield
        finally:
            self._is_in_use = False
            _left_in_caches.clear()
            for index, (before, _, take) in enumerate(self._values):
                self._values[index] = before, (after := take()), take
                self._remember(before, after)

    def _remember(self, before: Fingerprint, after: Fingerprint) -> None:
        if after.hash == before.hash and not after.caches:
            return
        used = {holder: dict(self.by_holder[holder]) for holder in before.holders}
        aftermath = _Aftermath(before, used)
        earlier = _aftermaths.get(after.hash, aftermath)
        is_alone = earlier is not None and earlier.before.hash == before.hash
        _aftermaths[after.hash] = aftermath if is_alone else None
        _left_in_caches[after.hash] = _fill(after)
        _computed_in_runs.update(zip(after.caches, _fill(after), strict=True))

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
        for holders, used in zip(self.holders[recipe.key], (by_samples, by_fits), strict=True):
            if used:
                self._note([recipe.key, *holders], used)

    def note_for_all(self, used: Used) -> None:
        """What was loaded by some step or other."""
        self._note({h for pair in self.holders.values() for own in pair for h in own}, used)

    def inherit(self, recipe: Recipe, used: Used) -> None:
        """What earlier fits loaded. New ones depend on it too, even if it is not loaded again."""
        self._inherited.setdefault(recipe.key, {}).update(used)

    def look_at_named(self, recipe: Recipe) -> None:
        """Before fitting: take the state of the files that compiled code may read unnoticed."""
        if recipe.key not in self._named:
            self._named[recipe.key] = states_of(recipe.files)

    def loaded(self, recipe: Recipe) -> Used:
        """What a recipe's steps were seen to load, or share with a step that was."""
        loaded = dict(self.by_holder[recipe.key])
        for holder in sorted(set().union(*self.holders[recipe.key])):
            for entry, state in self.by_holder[holder].items():
                if loaded.setdefault(entry, state) != state:
                    loaded[entry] = UNSETTLED
        return loaded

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
