"""What a run would have to compute, found without computing it."""

import time

from simstudy.core.messages import say
from simstudy.engine.execution import Backend, Execution
from simstudy.engine.fits.usage import Changes
from simstudy.engine.quota import Quota
from simstudy.engine.reuse.decisions import Reuse
from simstudy.engine.reuse.verification import Verifier
from simstudy.engine.rounds.preflight import preflight
from simstudy.engine.work import missing_work, needs_of
from simstudy.engine.workers.backends import Pool
from simstudy.engine.workers.conditions import fitting_conditions
from simstudy.store.catalogue import Catalogue
from simstudy.store.store import LostFits, Store
from simstudy.study.hashes.fingerprint import discounting_changes
from simstudy.study.plan import Plan


class Survey:
    """Checks the stored fits, as a run does. Nothing is written until `commit`.

    Attributes:
        work: What a run would compute at first.
        sizes: The size of a sample, by source key, if there is any work.
    """

    def __init__(self, plans: list[Plan], execution: Execution) -> None:
        self.plans, self.execution = plans, execution
        self.quotas = [Quota(plan, cell) for plan in plans for cell in plan.cells]
        changes, needs = Changes(), needs_of(self.quotas)
        self._catalogue = Catalogue(Store(execution.root), lambda header: changes(header.used))
        with discounting_changes(variable for plan in plans for variable in plan.variables):
            with Pool(execution.jobs, Backend()) as pool:
                self._reuse = Reuse(self._catalogue, execution, Verifier(pool, time.time()))
                self._reuse.decide(needs)
            self.work = missing_work(needs, self._reuse.missing, execution)
            with fitting_conditions():
                self.sizes = preflight([(plan, plan.cells) for plan in plans]) if self.work else {}

    def is_complete(self) -> bool:
        """Whether all is stored, even what redraws and a precision target add."""
        quotas = [Quota(quota.plan, quota.cell) for quota in self.quotas]
        while not missing_work(needs_of(quotas), self._catalogue.missing, self.execution):
            if not (quotas := [quota for quota in quotas if not quota.settled]):
                return True
            try:
                for quota in quotas:
                    quota.review(self._catalogue.read)
            except LostFits as lost:
                say(f"{lost}.")
                break
        return False

    def commit(self) -> None:
        """Tell other processes which stored fits were kept, and which must be made again."""
        self._reuse.store_adopted()
        self._catalogue.add([])
