"""Deciding which stored fits a run reuses, and saying why it does not reuse the others."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from simstudy.core.factors import check_keys
from simstudy.core.messages import say
from simstudy.core.status import ERROR
from simstudy.engine.execution import Execution
from simstudy.engine.fits.mishaps import DIED, mishaps
from simstudy.engine.fits.usage import Changes
from simstudy.engine.reuse.history import History, stretches_of
from simstudy.engine.reuse.spot_checks import Claim, Pick, pick, pick_like
from simstudy.engine.reuse.verification import Verdict, Verifier
from simstudy.engine.work import Need
from simstudy.store.catalogue import Catalogue
from simstudy.store.selection import Held
from simstudy.store.spans import gaps, overlap

_ERRORS = "errors"
_RECENT_FILES = 500  # to look through for an explanation
_ADOPTED_ROWS = 500_000  # in memory at once
_DOUBTS = {
    "irreproducible": (
        "{name} is not reproducible: fitted twice to one sample, it gives a different {detail}. "
        "Its stored fits are shown unchecked. Draw its random numbers from sample.rng; "
        "refit={name} fits it afresh."
    ),
    "unchecked": "The stored fits of {name} are shown unchecked, as none could be redone: {detail}",
}


@dataclass
class Reuse:
    """Changes the catalogue in memory only, so that a dry run can ask the same questions.

    Attributes:
        adopted: The earlier fits that the user vouched for and that passed, by address.
        deadly: The addresses whose fits have killed a process.
    """

    catalogue: Catalogue
    execution: Execution
    verifier: Verifier
    adopted: dict[str, Claim] = field(default_factory=dict)
    deadly: set[str] = field(default_factory=set)

    def decide(self, needs: list[Need]) -> None:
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
        if execution.verify:
            self._verify(needs)
        for name, own in by_name.items():
            self._adopt(name, self._named_in(execution.kept, own), history)
            self._explain(name, own, history)

    def missing(self, address: str, wanted: range) -> list[range]:
        """What will still be missing once the adopted fits are stored."""
        claim = self.adopted.get(address)
        covered = [stretch.span for stretch in claim.stretches] if claim else []
        lacking = self.catalogue.missing(address, wanted)
        return [gap for span in lacking for gap in gaps(covered, span)] if covered else lacking

    def store_adopted(self) -> None:
        entries, rows = [], 0
        for claim in self.adopted.values():
            for stretch in claim.stretches:
                fits = stretch.read()
                entry = claim.need.entry(stretch.span.start, fits, mishaps(fits))
                entries.append(replace(entry, time_limit=None))
                if (rows := rows + fits.estimate.size) > _ADOPTED_ROWS:
                    self.catalogue.add(entries)
                    entries, rows = [], 0
        if entries:
            self.catalogue.add(entries)

    @staticmethod
    def _named_in(names: list[str], needs: list[Need]) -> list[Need]:
        """Two names in a cell may stand for one series."""
        return [
            need
            for need in (needs if names else ())
            if any(need.quota.cell.addresses.get(name) == need.address for name in names)
        ]

    def _wanted(self, need: Need) -> range:
        """As far as the run may read: redraws and a precision target go past `reps`."""
        if need.quota.settled or self.execution.shard:
            return self.execution.share(need.quota.drawn)
        return range(2**62)

    def _stored(self, need: Need) -> list[tuple[range, Held]]:
        if not self.catalogue.by_address[need.address]:
            return []
        return self.catalogue.pieces(need.address, self._wanted(need))

    def _refit(self, need: Need) -> None:
        segments = self.catalogue.by_address[need.address]
        if self.execution.shard:  # the others may have been refitted already
            segments = [h for h in segments if overlap(h.segment.span, self._wanted(need))]
        self.catalogue.withdraw(list(segments), "refit= asked for it")

    def _retry_failures(self, name: str, needs: list[Need]) -> None:
        messages = []
        for need in needs:
            for span, held in self._stored(need):
                if again := self._worth_retrying(need, held):
                    self.catalogue.try_again(held, list(again))
                    messages += [text for replication, text in again.items() if replication in span]
                    if any(text.startswith(DIED) for text in again.values()):
                        self.deadly.add(need.address)
        if messages:
            count = "a failed fit" if len(messages) == 1 else f"{len(messages):,} failed fits"
            say(f"{name}: trying {count} again ({messages[0] or 'error'}).")

    def _worth_retrying(self, need: Need, held: Held) -> dict[int, str]:
        """The messages of a segment's failures that may not recur, by replication."""
        segment, asked = held.segment, _ERRORS in self.execution.refitted
        again = set(segment.mishaps)
        if (need.series.method.time_limit or math.inf) > (segment.time_limit or 0):
            again.update(segment.timeouts)
        if not again and not (asked and segment.failed):
            return {}
        fits = self.catalogue.window(held, segment.span)
        errors = {
            segment.start + index: method.messages.get(index, "")
            for method in fits.parts.values() or [fits]
            for index in np.flatnonzero(method.status >= ERROR).tolist()
        }
        return {number: errors[number] for number in sorted(errors) if asked or number in again}

    def _verify(self, needs: list[Need]) -> None:
        groups = defaultdict(list)
        for need in needs:
            if need.series.has_own_code and (pieces := self._stored(need)):
                claim = Claim(need, stretches_of(self.catalogue, pieces))
                groups[need.name, need.series.recipe.key].append(claim)
        passed, differing = [], list[Pick]()
        for claims in groups.values():
            finding = self._judge(pick(claims, _affordable_cells(claims)), claims)
            differing += finding.differing
            if finding.verdict == "same":
                passed.append(claims)
        # It may be the samples that have changed, and only a few of them.
        for claims in passed if differing else ():
            self._judge(pick_like(differing, claims), claims)

    def _judge(self, picks: list[Pick], claims: list[Claim]) -> Verdict:
        finding = self._check(picks, claims)
        if finding.verdict == "different":
            reason = f"its results have changed ({finding.detail})"
            self.catalogue.withdraw(self._alike(claims), reason)
        elif finding.verdict != "same":
            name = claims[0].need.name
            _remark(_DOUBTS[finding.verdict].format(name=name, detail=finding.detail), claims)
        return finding

    def _check(self, picks: list[Pick], claims: list[Claim]) -> Verdict:
        refitted = any(self.catalogue.rejected(claim.need.address) for claim in claims)
        finding = self.verifier.check(picks, refitted)
        self.catalogue.note_use(claims[0].need.series.recipe, self.verifier.used)
        return finding

    def _alike(self, claims: list[Claim]) -> list[Held]:
        """With those of cells that this run does not have: whatever changed, changed them too."""
        name, recipe = claims[0].need.name, claims[0].need.series.recipe.key
        methods = tuple({claim.need.series.method.key for claim in claims})
        return [
            held
            for address, segments in self.catalogue.by_address.items()
            for held in segments
            if held.header.recipe.key == recipe
            and (address.endswith(methods) or held.segment.origin.estimator == name)
        ]

    def _lacking(self, needs: Iterable[Need]) -> list[Need]:
        share = self.execution.share
        return [need for need in needs if self.missing(need.address, share(need.quota.drawn))]

    def _adopt(self, name: str, needs: list[Need], history: History) -> None:
        claims = [Claim(need, history.earlier_fits(need)) for need in self._lacking(needs)]
        claims = [
            claim
            for claim in claims
            if any(self.catalogue.missing(claim.need.address, s.span) for s in claim.stretches)
        ]
        if not claims:
            return
        finding = self._check(pick(claims, len(claims)), claims)
        if finding.verdict == "same":
            self.adopted |= {claim.need.address: claim for claim in claims}
            now = Changes()
            for need in (claim.need for claim in claims):
                for held in history.predecessor(need)[:1]:
                    self.catalogue.note_use(need.series.recipe, now.states(held.header.used))
            count = sum(len(stretch.span) for claim in claims for stretch in claim.stretches)
            say(f"{name}: keeping {count:,} earlier fits, as those computed again are the same.")
        elif finding.verdict == "irreproducible":
            say(f"{name}: keep= is not accepted, as it is not reproducible.")
        else:
            say(f"{name}: keep= is not accepted: {finding.detail}.")

    def _explain(self, name: str, needs: list[Need], history: History) -> None:
        reasons: dict[str, None] = {}
        for need in self._lacking(needs):
            lacking = self.catalogue.missing(need.address, self._wanted(need))
            rejected = [
                reason
                for held, reason in self.catalogue.rejected(need.address)
                if any(overlap(held.segment.span, gap) for gap in lacking)
            ]
            if rejected:
                reasons[rejected[-1]] = None
            elif not self.catalogue.by_address[need.address]:
                reasons[history.change(need)] = None
        if said := [reason for reason in reasons if reason][:3]:
            say(f"{name}: {'; '.join(said)}, so it is fitted again.")


def _affordable_cells(claims: list[Claim]) -> int | None:
    """A cell's setup may cost more than all its fits, and must be repeated to check any."""
    if getattr(claims[0].need.series.source, "setup", None) is None:
        return None
    return math.ceil(len(claims) / 50)


def _remark(text: str, claims: list[Claim]) -> None:
    say(text)
    for claim in claims:
        claim.need.quota.doubts.append(text)
