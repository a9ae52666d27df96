"""Finding an earlier release's fits whose keys have changed through nothing that the user did.

A key takes in the code of the built-in steps, so tuning one changes it. A release lists the earlier
ones whose built-ins give the same fits as its own. Their fits are copied to the new key if the
settings and the user's own code are as they were, and if they pass the check.
"""

from collections import defaultdict

from simstudy.engine.gaps import Need
from simstudy.store.catalogue import Catalogue
from simstudy.store.header import Header, Recipe
from simstudy.store.selection import FiledSegment
from simstudy.study.hashes.keys import is_users

# By version and format. Leave a release out once a built-in gives other results than it did there.
VOUCHED_FOR = {("0.2.0", 2)}


def is_vouched_for(header: Header) -> bool:
    return (header.version, header.format) in VOUCHED_FOR


def _differ_only_in_simstudy(then: Recipe, now: Recipe) -> bool:
    old, new = then.ingredients, now.ingredients
    # Built-in code may have come to use a package, or ceased to.
    packages = {name for name in old.keys() & new.keys() if name.startswith("package ")}
    names = packages.union(filter(is_users, old | new))
    return then.function == now.function and all(old.get(n) == new.get(n) for n in names)


class Upgrade:
    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._by_recipe: dict[str, dict[tuple[str, str], list[FiledSegment]]] = {}

    def segments(self, need: Need) -> list[FiledSegment]:
        """Those of an earlier release that hold the same series."""
        series = need.series
        if not series.is_itemised or series.unread:
            return []
        if series.recipe.key not in self._by_recipe:
            self._by_recipe[series.recipe.key] = self._look_for(series.recipe)
        if not (found := self._by_recipe[series.recipe.key].get((series.samples, series.settings))):
            return []
        address = max(found, key=lambda filed: filed.header.written).segment.origin.address
        if address == need.address:
            return []
        return [filed for filed in found if filed.segment.origin.address == address]

    def _look_for(self, recipe: Recipe) -> dict[tuple[str, str], list[FiledSegment]]:
        def may_serve(header: Header) -> bool:
            # Where only a setting's details are new, one recipe has files of both releases.
            is_earlier = is_vouched_for(header) or header.recipe.key == recipe.key
            return is_earlier and _differ_only_in_simstudy(header.recipe, recipe)

        found = defaultdict(list)
        for filed in self._catalogue.relatives(recipe, may_serve):
            if is_vouched_for(filed.header):
                found[filed.segment.origin.samples, filed.segment.origin.settings].append(filed)
        return found
