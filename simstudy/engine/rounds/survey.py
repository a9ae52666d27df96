"""The first stage of every run, dry run and submission: what is stored, and what is missing."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from simstudy.core.messages import say
from simstudy.engine.execution import Backend, Execution
from simstudy.engine.gaps import Gap, Need, Quota, catch_up, gaps_in, needs_of
from simstudy.engine.reuse.bootstraps import KeptBootstraps
from simstudy.engine.reuse.decisions import Reuse
from simstudy.engine.reuse.verification import Verifier
from simstudy.engine.rounds.preflight import preflight
from simstudy.engine.rounds.proof import prove_methods
from simstudy.engine.workers.pool import Pool
from simstudy.store.catalogue import Catalogue
from simstudy.store.store import LostFits, Store
from simstudy.study.inputs import Changes
from simstudy.study.plan import Plan


def survey_store(plans: list[Plan], execution: Execution, pool: Pool | None = None) -> "Survey":
    """Decide which stored fits stand. Nothing is written until the survey's `commit`.

    `pool` is where stored fits are computed again: by default, workers on this machine.
    """
    by_plan = [[Quota(plan, cell) for cell in plan.cells] for plan in plans]
    began, changes = time.time(), Changes()
    catalogue = Catalogue(Store(execution.root), lambda header: changes(header.used))
    verifier = Verifier(pool or Pool(execution.jobs, Backend()), began)
    survey = Survey(
        plans, by_plan, execution, Reuse(catalogue, execution, verifier, changes), began
    )
    survey.reuse.decide(survey.needs)
    return survey


@dataclass
class Survey:
    """What some studies want, and what the store has of it.

    Attributes:
        by_plan: The quotas of each plan's cells.
    """

    plans: list[Plan]
    by_plan: list[list[Quota]]
    execution: Execution
    reuse: Reuse
    began: float

    @property
    def catalogue(self) -> Catalogue:
        return self.reuse.catalogue

    @cached_property
    def quotas(self) -> list[Quota]:
        return [quota for own in self.by_plan for quota in own]

    @cached_property
    def needs(self) -> list[Need]:
        return needs_of(self.quotas)

    @cached_property
    def _bootstraps(self) -> KeptBootstraps:
        return KeptBootstraps(self.catalogue.store.root)

    @cached_property
    def gaps(self) -> list[Gap]:
        """What the first round of a run would compute."""
        return gaps_in(self.needs, self.reuse.missing, self.execution)

    def try_cells(self) -> dict[str, int]:
        """Refuse bad settings before work that is done elsewhere. Returns what `preflight` does."""
        sizes = preflight([(plan, plan.cells) for plan in self.plans]) if self.gaps else {}
        prove_methods(self.gaps, Pool(1, Backend()))
        return sizes

    def rounds(self, quotas: list[Quota]) -> Iterator[list[Gap]]:
        """What is missing, again and again, until every quota is settled or a shard has its share.

        Once all that a quota asks for is stored, it may ask for more: to redraw failed samples, or
        to reach a precision.
        """
        needs, every = needs_of(quotas), quotas
        while True:
            self.catalogue.refresh()
            if gaps := gaps_in(needs, self.catalogue.missing, self.execution):
                yield gaps
                continue
            quotas = [quota for quota in quotas if not quota.settled]
            if not quotas and (quotas := catch_up(every)):
                needs = needs_of(quotas)
                continue
            if not quotas or self.execution.shard:
                return
            for quota in quotas:
                quota.review(self.catalogue.read, self._bootstraps)
            needs = needs_of(quotas)

    def after_pilot(self) -> "Survey":
        """With the replications that a precision is expected to take, as far as the store shows."""
        next(self.rounds(self.quotas), None)
        for quota in self.quotas:
            while not quota.settled and not gaps_in(
                needs_of([quota]), self.catalogue.missing, self.execution
            ):
                quota.review(self.catalogue.read, self._bootstraps)
            if not quota.settled and quota.expected > quota.wanted:
                quota.drawn = math.ceil(quota.drawn * quota.expected / quota.wanted)
                quota.wanted = quota.expected
        catch_up(self.quotas)
        return replace(self)

    def pin(self) -> None:
        """Tell each quota where its fits are."""
        for quota in self.quotas:
            quota.pins = self.catalogue.pins(quota.cell.addresses.values(), quota.drawn)

    def is_complete(self) -> bool:
        """Whether all is stored, even what redraws and a precision target add."""
        quotas = [Quota(quota.plan, quota.cell) for quota in self.quotas]
        try:
            return next(self.rounds(quotas), None) is None
        except LostFits as lost:
            say(f"{lost}.")
            return False

    def commit(self) -> None:
        """Tell other processes which stored fits were kept, and which must be made again."""
        self.reuse.store_adopted()
        self.catalogue.add([])
