"""A series' earlier fits, made by other code or settings, and what has changed since."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial

from simstudy import __version__
from simstudy.core.errors import StudyError
from simstudy.core.factors import describe
from simstudy.engine.fits.usage import describe_change
from simstudy.engine.reuse.spot_checks import Stretch
from simstudy.engine.work import Need
from simstudy.store import format1
from simstudy.store.catalogue import Catalogue
from simstudy.store.record import RECORD_FILE, Record
from simstudy.store.selection import Held, standing
from simstudy.store.spans import gaps
from simstudy.store.store import folder_of

_NAMED_CHANGES = 3


def stretches_of(catalogue: Catalogue, pieces: list[tuple[range, Held]]) -> list[Stretch]:
    return [
        Stretch(
            span,
            partial(catalogue.window, held, span),
            has_failures=held.segment.failed > 0,
            skipped=catalogue.tried_again(held) or held.segment.mishaps,
        )
        for span, held in pieces
    ]


class History:
    """Looks through the newest `files` of the store and of each estimator's folder, or all."""

    def __init__(self, catalogue: Catalogue, files: int | None) -> None:
        self._catalogue, self._files = catalogue, files
        self._folders: set[str] = set()
        self._by_samples: dict[str, list[Held]] = defaultdict(list)
        self._by_place: dict[tuple[str, str, str], list[Held]] = defaultdict(list)

    def _take_in(self, folder: str) -> None:
        if folder not in self._folders:
            self._folders.add(folder)
            for held in self._catalogue.history(folder, self._files):
                origin = held.segment.origin
                self._by_samples[origin.samples].append(held)
                self._by_place[held.header.study, origin.estimator, origin.cell].append(held)

    def predecessor(self, need: Need) -> list[Held]:
        """The segments of the likeliest earlier form of a series, the newest first."""
        series = need.series
        self._take_in(folder_of(series.recipe))
        self._take_in("*")
        if not self._by_samples:
            return []
        origin, study = need.origin, need.quota.plan.study.name
        candidates = self._by_place.get((study, need.name, origin.cell), []) + [
            held
            for held in self._by_samples.get(series.samples, ())
            if held.header.recipe.function == series.recipe.function
            and held.segment.origin.settings == series.settings
        ]

        def likeness(held: Held) -> tuple[bool, bool, float]:
            own = held.segment.origin
            return (
                own.samples == series.samples,
                own.settings == series.settings,
                held.header.written,
            )

        candidates.sort(key=likeness, reverse=True)
        addresses = [held.segment.origin.address for held in candidates]
        return [h for h, a in zip(candidates, addresses, strict=True) if a == addresses[0]]

    @cached_property
    def _of_format_1(self) -> dict[tuple[str, object, str, str], str]:
        """The addresses of finished runs, by study, seed, estimator and cell."""
        store, found = self._catalogue.store, {}
        if not format1.is_present(store):
            return {}
        for path in sorted(store.runs.glob(f"*/{RECORD_FILE}"), key=lambda p: p.stat().st_mtime):
            with suppress(StudyError):
                record = Record.read(path.parent)
                for cell in record.cells if record.format == 1 else ():
                    for name, address in cell.addresses.items():
                        key = record.name, record.config.get("seed"), name, describe(cell.factors)
                        found[key] = address
        return found

    def _in_format_1(self, need: Need) -> str | None:
        if not self._of_format_1:
            return None
        study = need.quota.plan.study
        return self._of_format_1.get((study.name, study.seed, need.name, need.origin.cell))

    def earlier_fits(self, need: Need) -> list[Stretch]:
        catalogue = self._catalogue
        if segments := self.predecessor(need):
            whole = range(max(held.segment.stop for held in segments))
            return stretches_of(catalogue, standing(segments, whole))
        if not (address := self._in_format_1(need)):
            return []
        spans = format1.listing((catalogue.store.root / address).parent).get(address, [])
        stop = max((span.stop for span in spans), default=0)
        stop = min((gap.start for gap in gaps(spans, range(stop))), default=stop)
        read = partial(format1.read, catalogue.store, address, stop)
        return [Stretch(range(stop), read, has_failures=True)] if stop else []

    def change(self, need: Need) -> str:
        """Why earlier fits do not serve, or "" if there are none."""
        if segments := self.predecessor(need):
            if segments[0].segment.origin.address == need.address:
                return ""
            changes = list(dict.fromkeys(_changes(segments[0], need))) or [
                "its code or an object in it changed"
            ]
            more = len(changes) - _NAMED_CHANGES
            return ", ".join(changes[:_NAMED_CHANGES]) + (f", and {more} more" if more > 0 else "")
        if self._in_format_1(need):
            return f"its fits were stored by simstudy 0.1 (keep={need.name} would adopt them)"
        return ""


def _changes(earlier: Held, need: Need) -> Iterator[str]:
    series, origin, recipe = need.series, earlier.segment.origin, earlier.header.recipe
    if recipe.function != series.recipe.function:
        yield f"its function was {recipe.function}"
        return
    then, now = recipe.ingredients, series.recipe.ingredients
    changed = [name for name in now if then.get(name, now[name]) != now[name]]
    for name in changed:
        if not name.startswith("simstudy."):
            yield describe_change(name, then[name], now[name])
        elif earlier.header.version == __version__:
            yield "simstudy's own code changed"
        else:
            yield f"simstudy's own code changed after {earlier.header.version}"
    # Helpers come and go with an edit or a loss, which says enough.
    come_or_gone = sorted(then.keys() ^ now.keys())
    losses = [name for name in come_or_gone if name.startswith("the loss ")]
    helpers = [name for name in come_or_gone if not name.startswith(("simstudy.", "package "))]
    for name in losses if losses or changed else helpers:
        yield f"{name.removeprefix('__main__.')} was {'added' if name in now else 'removed'}"
    if not changed and origin.samples != series.samples:
        yield "the seed or a setting of its samples changed"
    if not changed and origin.settings != series.settings:
        yield "its settings changed"
