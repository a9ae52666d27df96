"""Deciding which stored fits a run reuses, and saying why it does not reuse the others."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from simstudy.core.factors import check_keys
from simstudy.core.fit import ERROR
from simstudy.core.messages import say
from simstudy.core.notes import Note
from simstudy.engine.execution import Execution
from simstudy.engine.fits.faults import DIED, mishaps
from simstudy.engine.gaps import Need
from simstudy.engine.reuse.history import History, stretches_of
from simstudy.engine.reuse.verification import (
    Pick,
    StoredSeries,
    Verdict,
    Verifier,
    pick,
    pick_like,
)
from simstudy.store.catalogue import Catalogue
from simstudy.store.selection import FiledSegment, outside, overlap
from simstudy.study.inputs import Changes

_ERRORS = "errors"
_RECENT_FILES = 500  # to look through for an explanation
_ADOPTED_ROWS = 500_000  # in memory at once


@dataclass
class Reuse:
    """Changes the catalogue in memory only, so that a dry run can ask the same questions.

    Attributes:
        adopted: Fits stored under another address that passed the check, by the address that they
            are to be copied to. The user vouched for them with `keep`.
        deadly: The addresses whose fits have killed a process.
    """

    catalogue: Catalogue
    execution: Execution
    verifier: Verifier
    changes: Changes
    adopted: dict[str, StoredSeries] = field(default_factory=dict)
    deadly: set[str] = field(default_factory=set)

    def decide(self, needs: list[Need]) -> None:
        """Apply `refit`, mark failures to try again, check what is left, and then apply `keep`."""
        execution, by_name = self.execution, defaultdict(list)
        for need in needs:
            self.catalogue.open(need.series.recipe)
        names = dict.fromkeys(name for need in needs for name in need.quota.cell.series)
        check_keys(execution.kept, names, "estimator in keep")
        check_keys(execution.refitted, [*names, _ERRORS], "estimator in refit")
        for need in needs:
            by_name[need.name].append(need)
        history = History(self.catalogue, None if execution.kept else _RECENT_FILES)
        for name, own in by_name.items():
            for need in self._named_in(execution.refitted, own):
                self._refit(need)
            self._retry_failures(name, own)
        self._verify(needs)
        for name, own in by_name.items():
            self._keep(name, self._named_in(execution.kept, own), history)
            self._explain(name, own, history)

    def missing(self, address: str, wanted: range) -> list[range]:
        """What will still be missing once the adopted fits are stored."""
        lacking = self.catalogue.missing(address, wanted)
        if address not in self.adopted:
            return lacking
        covered = [span for each in self.adopted[address].stretches for span in each.final_spans]
        return [gap for span in lacking for gap in outside(covered, span)]

    def store_adopted(self) -> None:
        entries, rows = [], 0
        for stored in self.adopted.values():
            for stretch in stored.stretches:
                whole, first = stretch.read(), stretch.span.start
                limit = stretch.filed.segment.time_limit if stretch.filed else None
                for span in stretch.final_spans:
                    fits = whole.window(span.start - first, span.stop - first)
                    entry = stored.need.entry(span.start, fits, mishaps(fits))
                    entries.append(replace(entry, time_limit=limit))
                if (rows := rows + whole.first.estimate.size) > _ADOPTED_ROWS:
                    self.catalogue.add(entries)
                    entries, rows = [], 0
        if entries:
            self.catalogue.add(entries)
        self.adopted.clear()

    @staticmethod
    def _named_in(names: list[str], needs: list[Need]) -> list[Need]:
        """The needs that any of the names stands for. A cell may have two names for one series."""
        return [
            need
            for need in (needs if names else ())
            if any(need.quota.cell.addresses.get(name) == need.address for name in names)
        ]

    def _wanted(self, need: Need) -> range:
        """The replications that the run may read: redraws and a precision target go past `reps`."""
        if need.quota.settled or self.execution.shard:
            return self.execution.share(need.quota.drawn)
        return range(2**62)

    def _own(self, need: Need) -> list[tuple[range, FiledSegment]]:
        """Where the wanted fits are, of those stored under the need's own address."""
        if not self.catalogue.by_address[need.address]:
            return []
        return self.catalogue.pieces(need.address, self._wanted(need))

    def _refit(self, need: Need) -> None:
        segments = list(self.catalogue.by_address[need.address])
        if self.execution.shard:  # the other shards' may have been refitted already
            segments = [each for each in segments if overlap(each.segment.span, self._wanted(need))]
        self.catalogue.withdraw(segments, "refit= asked for it")

    def _retry_failures(self, name: str, needs: list[Need]) -> None:
        messages = []
        for need in needs:
            stored = self.catalogue.by_address[need.address]
            if not any(filed.segment.failed for filed in stored):
                continue
            for span, filed in self._own(need):
                if again := self._worth_retrying(need, filed):
                    self.catalogue.try_again(filed, list(again))
                    messages += [text for replication, text in again.items() if replication in span]
                    if any(text.startswith(DIED) for text in again.values()):
                        self.deadly.add(need.address)
        if messages:
            count = "a failed fit" if len(messages) == 1 else f"{len(messages):,} failed fits"
            say(f"{name}: trying {count} again ({messages[0] or 'error'}).")

    def _worth_retrying(self, need: Need, filed: FiledSegment) -> dict[int, str]:
        """The messages of a segment's failures that may not recur, by replication."""
        segment, asked = filed.segment, _ERRORS in self.execution.refitted
        again = set(segment.mishaps)
        if (need.series.method.time_limit or math.inf) > (segment.time_limit or 0):
            again.update(segment.timeouts)
        if not again and not (asked and segment.failed):
            return {}
        fits = self.catalogue.window(filed, segment.span)
        errors = {
            segment.start + index: method.messages.get(index, "")
            for method in fits
            for index in np.flatnonzero(method.status >= ERROR).tolist()
        }
        return {number: errors[number] for number in sorted(errors) if asked or number in again}

    def _to_check(self, needs: list[Need]) -> list[list[StoredSeries]]:
        """In groups that stand or fall together: one estimator's, made by one recipe."""
        groups = defaultdict(list)
        for need in needs:
            own = self._own(need)
            if need.series.has_own_code:
                for filed in (filed for _, filed in own if filed.header.used):
                    need.inputs.inherit(need.series.recipe, filed.header.used)
            if own and need.series.has_own_code and self.execution.verify:
                stored = StoredSeries(need, stretches_of(self.catalogue, own))
                groups[need.name, need.series.recipe.key].append(stored)
        return list(groups.values())

    def _verify(self, needs: list[Need]) -> None:
        passed, differing = [], list[Pick]()
        for group in self._to_check(needs):
            verdict = self._judge(pick(group), group)
            differing += verdict.differing
            if verdict.verdict == "same":
                passed.append(group)
        for group in passed:
            # It may be the samples that have changed, and only a few of them.
            if differing and self._judge(pick_like(differing, group), group).verdict == "different":
                continue
            # Only now, as a file that serves all estimators is loaded in the check of one.
            if reason := self._other_files(group):
                self._reject(group, reason)

    def _judge(self, picks: list[Pick], group: list[StoredSeries]) -> Verdict:
        verdict, need = self._check(picks, group), group[0].need
        if verdict.verdict == "different":
            self._reject(group, f"its results have changed ({verdict.detail})")
        elif verdict.verdict == "irreproducible":
            for stored in group:
                stored.need.quota.plan.unseeded[need.name] = verdict.detail
        elif verdict.verdict == "unchecked":
            doubt = f"The stored fits of {need.name} are shown unchecked, as none could be redone"
            for plan in {stored.need.quota.plan for stored in group}:
                plan.notes.append(Note("unchecked", f"{doubt}: {verdict.detail}"))
        return verdict

    def _check(self, picks: list[Pick], group: list[StoredSeries]) -> Verdict:
        refitted = any(self.catalogue.rejected(stored.need.address) for stored in group)
        return self.verifier.check(picks, refitted)

    def _other_files(self, group: list[StoredSeries]) -> str:
        """How the files that the code reads now are not those behind its stored fits, if so.

        They go by their content, so that a project can be moved.
        """
        need = group[0].need
        if not need.series.has_own_code:
            return ""
        headers = {filed.file: filed.header for stored in group for filed in stored.segments}
        then = {entry: state for each in headers.values() for entry, state in each.used.items()}
        loaded = need.inputs.loaded(need.series.recipe)
        for entry, state in loaded.items():
            if entry.startswith("file ") and state not in then.values():
                return f"it reads {entry.removeprefix('file ')}, of which its fits have no record"
        present = {*loaded.values(), *self.changes.states(then).values()}
        for entry, state in then.items():
            if entry.startswith("file ") and state not in present:
                return f"{entry.removeprefix('file ')} is gone"
        return ""

    def _reject(self, group: list[StoredSeries], reason: str) -> None:
        """Withdraw a group's fits, and those that the same code made in any other cell."""
        name, recipe = group[0].need.name, group[0].need.series.recipe
        methods = tuple({stored.need.series.method.key for stored in group})
        alike = [
            filed
            for address, segments in self.catalogue.by_address.items()
            for filed in segments
            if filed.header.recipe.key == recipe.key
            and (address.endswith(methods) or filed.segment.origin.estimator == name)
        ]
        self.catalogue.withdraw(alike, reason)

    def _lacking(self, needs: Iterable[Need]) -> list[Need]:
        share = self.execution.share
        return [need for need in needs if self.missing(need.address, share(need.quota.drawn))]

    def _keep(self, name: str, needs: list[Need], history: History) -> None:
        group = [StoredSeries(need, history.earlier_fits(need)) for need in self._lacking(needs)]
        group = [
            stored
            for stored in group
            if any(self.catalogue.missing(stored.need.address, s.span) for s in stored.stretches)
        ]
        if not group:
            return
        verdict = self._check(pick(group, most_cells=len(group)), group)
        if verdict.verdict == "same":
            self._adopt(group)
        elif verdict.verdict == "irreproducible":
            say(f"{name}: keep= is not accepted, as it is not reproducible.")
        else:
            say(f"{name}: keep= is not accepted: {verdict.detail}.")

    def _adopt(self, group: list[StoredSeries]) -> None:
        """The copies go on depending on the files that the fits did, as those files are now."""
        for stored in group:
            need = stored.need
            self.adopted[need.address] = stored
            if need.series.has_own_code:
                need.inputs.look_at_named(need.series.recipe)
                for filed in stored.segments:
                    need.inputs.inherit(need.series.recipe, self.changes.states(filed.header.used))
        count = sum(len(stretch.span) for stored in group for stretch in stored.stretches)
        name = group[0].need.name
        say(f"{name}: keeping {count:,} earlier fits, as those computed again are the same.")

    def _explain(self, name: str, needs: list[Need], history: History) -> None:
        reasons: dict[str, None] = {}
        for need in self._lacking(needs):
            lacking = self.missing(need.address, self._wanted(need))
            rejected = [
                reason
                for filed, reason in self.catalogue.rejected(need.address)
                if any(overlap(filed.segment.span, gap) for gap in lacking)
            ]
            if rejected:
                reasons[rejected[-1]] = None
            elif not self.catalogue.by_address[need.address] and need.address not in self.adopted:
                reasons[history.change(need)] = None
        if said := [reason for reason in reasons if reason][:3]:
            say(f"{name}: {'; '.join(said)}, so it is fitted again.")
