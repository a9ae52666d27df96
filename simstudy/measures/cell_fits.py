"""One cell's fits, and which of them are usable under the study's rule for failures."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.factors import check_keys, matches
from simstudy.core.fit import OK, RESULTS, STATUS_NAMES
from simstudy.core.fits import CallFits, Fits
from simstudy.core.notes import split_notes
from simstudy.core.sections import Failures
from simstudy.measures.estimates import QUANTITIES, Estimates, Use
from simstudy.measures.fallback import chain, with_fallback

# By estimator, the keys that its call returns: none for a single method, no entry if unknown.
Parts = Mapping[str, Sequence[str]]


def parts_of(fits: CallFits) -> list[str] | None:
    """None if every call failed, which shows nothing."""
    return fits.keys if fits.keys or OK in fits.status else None


def method_name(call: str, part: str, parts: Parts) -> str:
    """A method is named by its key, and by its call too if another method has that name."""
    for other, others in parts.items():
        if other != call and (part == other or part in others):
            return f"{call}: {part}"
    return part


def method_names(calls: Iterable[str], parts: Parts) -> list[str]:
    names = []
    for call in calls:
        names += [method_name(call, part, parts) for part in parts.get(call, ())] or [call]
    return names


Row = dict[str, Any]

_MOST_HELD = 8_000_000  # estimates of a cell, which with the rest of their fits take some 250 MB
_FEWEST_HELD = 2  # calls: an estimator's and its reference's


class CellFits:
    """Fits are read on demand, so that a large study never sits in memory whole.

    Attributes:
        numbering: The replications' own labels, if they do not count from 0.
        ranks: Their places among the labels of all cells, by which cells are paired.
        shown: The methods that have been selected; None for all.
        worst_for: After a search, the keys of the rows whose worst case this cell is.
        calls: The study's estimators that are fitted here. Each may return several methods.
        uses: What has been read through this cell's `estimates`.
    """

    def __init__(
        self,
        factors: dict[str, Any],
        calls: list[str],
        read: Callable[[str], CallFits],
        failures: Failures,
        sources: Mapping[str, str] | None = None,
        parts: Parts | None = None,
        excluded: Collection[str] = (),
    ) -> None:
        """`sources` has a key for each call, which differs where the samples do."""
        self.factors, self.calls, self.failures = factors, calls, failures
        self._sources, self._parts = sources or {}, parts or {}
        self._excluded = excluded
        self.numbering: np.ndarray | None = None
        self.ranks: np.ndarray | None = None
        self.shown: Collection[str] | None = None
        self.worst_for: Sequence[Row] = ()
        self.uses: list[Use] = []
        self._read = read
        self.forget()

    def forget(self) -> None:
        """Let go of the fits that have been read. They are read again if they are asked for."""
        self._held: dict[str, CallFits] = {}
        self._completed: dict[str, tuple[Fits, np.ndarray]] = {}
        self._kept_for: dict[str, Any] = {}
        self._flawless: dict[str, bool] = {}

    def of_call(self, call: str) -> CallFits:
        """What a call returned. If the cell's fits are too many, those used longest ago go."""
        if call in self._held:
            self._held[call] = fits = self._held.pop(call)
            return fits
        self._held[call] = fits = self._read(call)
        while len(self._held) > _FEWEST_HELD and sum(map(_size, self._held.values())) > _MOST_HELD:
            del self._held[next(iter(self._held))]
        return fits

    @cached_property
    def _homes(self) -> dict[str, tuple[str, str | None]]:
        """Each method's call, and its key in what the call returns."""
        parts = dict(self._parts)
        for call in self.calls:
            if parts.get(call, "unknown"):  # a call known to be one method need not be read yet
                found = parts_of(self.of_call(call))
                parts[call] = parts.get(call, ()) if found is None else found
        everywhere = {call: [*self._parts.get(call, ()), *own] for call, own in parts.items()}
        homes: dict[str, tuple[str, str | None]] = {}
        for call in self.calls:
            if not parts[call]:
                homes[call] = call, None
            for part in parts[call]:
                name = method_name(call, part, everywhere)
                if name not in self._excluded and part not in self._excluded:
                    homes[name] = call, part
        return homes

    @cached_property
    def methods(self) -> list[str]:
        """All that are fitted here, as the summary names them."""
        return list(self._homes)

    @cached_property
    def estimators(self) -> list[str]:
        """The methods that are shown."""
        if self.shown is not None and not self.shown:
            return []
        found = [keys["estimator"] for keys in self.worst_for] or self.methods
        return [name for name in self.methods if name in found and name in (self.shown or found)]

    def aliases(self, estimator: str) -> list[str]:
        """The names by which a study's settings may refer to a method: its own and its call's."""
        return [estimator, self._homes[estimator][0]]

    def method_called(self, name: str | None) -> str | None:
        """A call stands for its first method."""
        if name in self._homes:
            return name
        return next((method for method, (call, _) in self._homes.items() if call == name), name)

    def source(self, estimator: str) -> str:
        return self._sources.get(self._homes[estimator][0], "")

    def share_samples(self, estimator: str, other: str) -> bool:
        return self.source(estimator) == self.source(other)

    def fits(self, estimator: str) -> Fits:
        """A method's fits, with those of its fallback where it failed."""
        if self.fell_back(estimator) is None:
            return self.own_fits(estimator)
        return self._with_fallback(estimator)[0]

    def fell_back(self, estimator: str) -> np.ndarray | None:
        """On which samples a method took another's fit; None if it has no fallback here."""
        if not self.failures.fallback or self.substitute(estimator) is None:
            return None
        return self._with_fallback(estimator)[1]

    @cached_property
    def fallback(self) -> dict[str, str]:
        """`failures.fallback` by method, where the study may have named a call."""
        named = self.failures.fallback
        return named | {
            method: other
            for method in self.methods
            for alias in reversed(self.aliases(method))
            if alias in named and (other := str(self.method_called(named[alias]))) != method
        }

    def substitute(self, estimator: str) -> str | None:
        """The first of a method's fallbacks that is fitted to its samples in this cell."""
        for other in chain(self.fallback, estimator):
            if other in self._homes and self.share_samples(estimator, other):
                return other
        return None

    def _with_fallback(self, estimator: str) -> tuple[Fits, np.ndarray]:
        if estimator not in self._completed:
            other = self.fits(str(self.substitute(estimator)))
            self._completed[estimator] = with_fallback(self.own_fits(estimator), other)
        return self._completed[estimator]

    def own_fits(self, estimator: str) -> Fits:
        """Before any fallback."""
        call, part = self._homes[estimator]
        fits = self.of_call(call)
        if part is None and fits.keys:
            raise StudyError(
                f"estimators.{call} returns several methods in some cells and a single fit in "
                "others. Return a dict in all of them"
            )
        return fits.method(part)

    def coefficients(self, estimator: str) -> list[str]:
        """Those that the estimator reports."""
        return self.fits(estimator).reported()

    def is_of_estimand(self, name: str) -> bool:
        """Whether a measure's `of` names a field of the fits. An extra of that name comes first."""
        if name not in QUANTITIES and self.numbering is None:
            return False
        each = [self.fits(estimator) for estimator in self.methods]
        if name not in QUANTITIES:  # an outside table's column, if it differs among the estimands
            return any(f"{name}_{fits.names[0]}" in fits.extra for fits in each)
        if any(name in fits.extra for fits in each):
            return False
        all_failed = not any(OK in fits.status for fits in each)
        return all_failed or any(fits.arrays([QUANTITIES[name]]) for fits in each)

    def _passed_by_judges(self, failed: Callable[[Fits], Any]) -> Any:
        kept: Any = True
        if self.failures.rule != "separate":
            for name in self.methods:
                fits = self.fits(name)
                named = self.failures.decided_by
                judges = named is None or any(alias in named for alias in self.aliases(name))
                kept = kept & (~failed(fits) if judges else np.ones(len(fits), bool))
        return kept

    @cached_property
    def kept(self) -> Any:
        """Which samples the rule keeps for everyone. Any failure makes it redraw a sample."""
        if self.failures.rule == "redraw":
            return self._passed_by_judges(_failed_anywhere)
        return self._passed_by_judges(lambda fits: fits.status != OK)

    def kept_for(self, coefficient: str) -> Any:
        """A failure for one coefficient alone drops the sample for that one alone."""

        def failed(fits: Fits) -> np.ndarray:
            if coefficient in fits.names:
                return fits.failed(fits.names.index(coefficient))
            return fits.status != OK

        if self.failures.rule != "drop":
            return self.kept
        if coefficient not in self._kept_for:
            self._kept_for[coefficient] = self._passed_by_judges(failed)
        return self._kept_for[coefficient]

    def estimates(
        self, estimator: str, coefficient: str | None, reference: str | None = None
    ) -> Estimates:
        """Without a coefficient, the fits that succeeded as a whole."""

        def of_reference() -> tuple[Estimates, bool] | None:
            other = self.method_called(reference)
            if other is None or other == estimator or other not in self._homes:
                return None
            if coefficient is not None and coefficient not in self.coefficients(other):
                return None
            return self.estimates(other, coefficient), self.share_samples(estimator, other)

        fits = self.fits(estimator)
        column = None if coefficient is None else fits.names.index(coefficient)
        if estimator not in self._flawless:
            self._flawless[estimator] = _flawless(fits)
        if self.failures.rule == "separate" and self._flawless[estimator]:
            usable, failed = np.arange(len(fits)), np.zeros(len(fits), bool)
        elif column is None or coefficient is None:
            usable = np.flatnonzero((fits.status == OK) & self.kept)
            failed = _failed_anywhere(fits)
        else:
            usable = np.flatnonzero(fits.gave(column) & self.kept_for(coefficient))
            failed = fits.failed(column)
        fell_back = self.fell_back(estimator)
        return Estimates(usable, failed, fits, column, of_reference, self.uses, fell_back)

    def failure_rows(self, estimator: str) -> Iterator[Row]:
        """A count for each cause of failure, with its commonest message."""
        fits = self.fits(estimator)
        if _flawless(fits):
            return
        ok = fits.status == OK
        for code in np.unique(fits.status[~ok]):
            yield self._count(estimator, fits.status == code, status=STATUS_NAMES[code])
        alone = (_lacking(fits) & ok[:, None]).any(axis=0)
        if names := [name for name, failed in zip(fits.names, alone, strict=True) if failed]:
            shown = ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")
            row = self._count(estimator, _failed_anywhere(fits) & ok, status="not_finite")
            yield row | {"message": f"no finite result for {shown}; the rest of such a fit is used"}

    def warning_rows(self, estimator: str) -> Iterator[Row]:
        """A count of the fits that warned but did not fail, with their commonest message."""
        fits = self.fits(estimator)
        if fits.warned is not None and (warned := (fits.warned == 1) & (fits.status == OK)).any():
            yield self._count(estimator, warned)

    def _count(self, estimator: str, chosen: np.ndarray, **columns: str) -> Row:
        first = int(np.argmax(chosen))
        return {
            **{in_failures(name): level for name, level in self.factors.items()},
            "estimator": estimator,
            **columns,
            "count": int(np.count_nonzero(chosen)),
            "replication": first if self.numbering is None else self.numbering.tolist()[first],
            "message": commonest_message(self.fits(estimator), chosen),
        }


def in_failures(factor: str) -> str:
    """A factor's name in the rows that count failures and warnings."""
    return "factor_count" if factor == "count" else factor


def commonest_message(fits: Fits, chosen: np.ndarray) -> str:
    texts = Counter(split_notes(text)[0] for i, text in fits.messages.items() if chosen[i])
    return texts.most_common(1)[0][0] if texts else ""


def check_failures(failures: Failures, names: Collection[str]) -> None:
    """Check the settings that name methods, or the calls that return them."""
    check_keys(failures.decided_by or (), names, "estimator in failures.decided_by")
    for name in failures.fallback:
        check_keys([name, *chain(failures.fallback, name)], names, "estimator in failures.fallback")


def find_parts(cells: Iterable[CellFits], calls: Collection[str]) -> dict[str, list[str]]:
    """What each call returns, from the first cell in which it succeeds."""
    parts: dict[str, list[str]] = {}
    for cell in cells:
        for call in cell.calls:
            if call not in parts and (found := parts_of(cell.of_call(call))) is not None:
                parts[call] = found
        if len(parts) == len(calls):
            break
    return parts


def _size(fits: CallFits) -> int:
    return fits.first.estimate.size * len(fits.methods)


def _flawless(fits: Fits) -> bool:
    """The usual case, which is worth a shortcut when cells are many."""
    return not np.count_nonzero(fits.status) and not np.count_nonzero(np.isnan(fits.estimate))


def _lacking(fits: Fits) -> np.ndarray:
    """By sample and estimand, where there is no result though the estimand was not omitted."""
    lacking = np.logical_and.reduce([np.isnan(values) for values in fits.arrays(RESULTS).values()])
    return lacking if fits.omitted is None else lacking & (fits.omitted != 1)


def _failed_anywhere(fits: Fits) -> np.ndarray:
    return (fits.status != OK) | _lacking(fits).any(axis=1)


def applies(where: Mapping[str, Any], cell: CellFits, estimator: str) -> bool:
    """Whether a measure's `where` takes in a method in a cell."""
    named = (cell.factors | {"estimator": alias} for alias in cell.aliases(estimator))
    return not where or any(matches(where, values) for values in named)
