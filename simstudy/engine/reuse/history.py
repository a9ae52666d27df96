"""A series' earlier fits, made by other code or settings, and what has changed since."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial

from simstudy.core.errors import StudyError
from simstudy.core.factors import describe
from simstudy.engine.gaps import Need
from simstudy.engine.reuse.verification import Stretch
from simstudy.store import format1
from simstudy.store.catalogue import Catalogue
from simstudy.store.header import FORMAT
from simstudy.store.record import RECORD_FILE, Record
from simstudy.store.selection import FiledSegment, outside, standing
from simstudy.store.store import folder_of
from simstudy.study.inputs import describe_change

_NAMED_CHANGES = 3


def stretches_of(catalogue: Catalogue, pieces: list[tuple[range, FiledSegment]]) -> list[Stretch]:
    return [
        Stretch(
            span,
            partial(catalogue.window, filed, span),
            filed,
            catalogue.tried_again(filed),
        )
        for span, filed in pieces
    ]


class History:
    """Looks through the newest `files` of the store and of each estimator's folder, or all."""

    def __init__(self, catalogue: Catalogue, files: int | None) -> None:
        self._catalogue, self._files = catalogue, files
        self._folders: set[str] = set()
        self._by_samples: dict[str, list[FiledSegment]] = defaultdict(list)
        self._by_place: dict[tuple[str, str, str], list[FiledSegment]] = defaultdict(list)

    def _take_in(self, folder: str) -> None:
        if folder not in self._folders:
            self._folders.add(folder)
            for filed in self._catalogue.history(folder, self._files):
                origin = filed.segment.origin
                self._by_samples[origin.samples].append(filed)
                self._by_place[filed.header.study, origin.estimator, origin.cell].append(filed)

    def predecessor(self, need: Need) -> list[FiledSegment]:
        """The segments of the likeliest earlier form of a series, the newest first."""
        series = need.series
        self._take_in(folder_of(series.recipe))
        self._take_in("*")
        if not self._by_samples:
            return []
        origin, study = need.origin, need.quota.plan.study.name
        candidates = self._by_place.get((study, need.name, origin.cell), []) + [
            filed
            for filed in self._by_samples.get(series.samples, ())
            if filed.header.recipe.function == series.recipe.function
            and filed.segment.origin.settings == series.settings
        ]

        def likeness(filed: FiledSegment) -> tuple[bool, bool, bool, float]:
            own = filed.segment.origin
            return (
                own.samples == series.samples,
                own.settings == series.settings,
                own.estimator == need.name,
                filed.header.written,
            )

        def form(filed: FiledSegment) -> object:
            """With an object that cannot be copied, each shard has had an address of its own."""
            own = filed.segment.origin
            if series.stranded:
                return own.samples, own.estimator, own.cell
            return own.address

        candidates.sort(key=likeness, reverse=True)
        return [filed for filed in candidates if form(filed) == form(candidates[0])]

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
            whole = range(max(filed.segment.stop for filed in segments))
            pieces: list[tuple[range, FiledSegment]] = []
            for each in dict.fromkeys(filed.segment.origin.address for filed in segments):
                own = [filed for filed in segments if filed.segment.origin.address == each]
                for span in outside([span for span, _ in pieces], whole):
                    pieces += standing(own, span)
            return stretches_of(catalogue, pieces)
        if not (address := self._in_format_1(need)):
            return []
        spans = format1.listing((catalogue.store.root / address).parent).get(address, [])
        stop = max((span.stop for span in spans), default=0)
        stop = min((gap.start for gap in outside(spans, range(stop))), default=stop)
        read = partial(format1.read, catalogue.store, address, stop)
        return [Stretch(range(stop), read)] if stop else []

    def change(self, need: Need) -> str:
        """Why earlier fits do not serve, or "" if there are none."""
        offer = f"keep={need.name} would adopt them"
        if not (segments := self.predecessor(need)):
            return f"its fits were stored by simstudy 0.1 ({offer})" * bool(self._in_format_1(need))
        earlier, series = segments[0], need.series
        if earlier.segment.origin.address == need.address:
            return ""
        if earlier.header.format != FORMAT:
            return f"its fits were stored by simstudy {earlier.header.version} ({offer})"
        if series.stranded:
            return (
                f"it holds {series.stranded}, which cannot be copied and so may not be what was "
                f"behind its earlier fits ({offer})"
            )
        changes = list(dict.fromkeys(_changes(earlier, need)))
        more = len(changes) - _NAMED_CHANGES
        return ", ".join(changes[:_NAMED_CHANGES]) + (f", and {more} more" if more > 0 else "")


def _changes(earlier: FiledSegment, need: Need) -> Iterator[str]:
    series, origin, recipe = need.series, earlier.segment.origin, earlier.header.recipe
    if recipe.function != series.recipe.function:
        yield f"its function was {recipe.function}"
        return
    then, now = recipe.ingredients, series.recipe.ingredients
    changed = [name for name in now if then.get(name, now[name]) != now[name]]
    for role in (name for name in then | now if ": " not in name):
        parts = {name.partition(": ")[2]: name for name in changed if name.startswith(f"{role}: ")}
        if role not in then or role not in now:
            yield f"the {role} was {'added' if role in now else 'removed'}"
        elif role in changed and not parts:
            yield f"the {role} changed"
        for part, name in parts.items():
            what = "simstudy's own code" if part.startswith("simstudy.") else part
            yield f"{describe_change(what, then[name], now[name])} in the {role}"
    if not changed and origin.samples != series.samples:
        yield "the seed or a setting of its samples changed"
    if not changed and origin.settings != series.settings:
        yield "its settings changed"
    elif not changed and origin.samples == series.samples and then.keys() == now.keys():
        yield "a setting of a loss changed"
