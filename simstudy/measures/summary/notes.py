"""What the reader must be told about how the summary was computed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from simstudy.core.errors import unknown
from simstudy.core.factors import describe, label
from simstudy.core.fit import FIELDS
from simstudy.core.messages import series
from simstudy.core.notes import Note, split_notes
from simstudy.core.vectors import blocks_in
from simstudy.measures.cell_fits import CellFits, Row, commonest_message
from simstudy.measures.definition import Measure
from simstudy.measures.estimates import QUANTITIES, USUAL_ALPHA, Estimates, Use, complement


class Fallbacks:
    def __init__(self) -> None:
        # By method and substitute, for each cell: the samples that fell back, and all that it drew.
        self._counts: dict[tuple[str, str], list[tuple[int, int]]] = defaultdict(list)
        self._causes: dict[str, str] = {}
        self._unable: dict[str, str] = {}

    def saw(self, cell: CellFits, estimator: str) -> None:
        if (fell_back := cell.fell_back(estimator)) is None:
            if estimator in cell.fallback:
                self._unable[estimator] = cell.fallback[estimator]
            return
        count = int(np.count_nonzero(fell_back))
        self._counts[estimator, str(cell.substitute(estimator))].append((count, len(fell_back)))
        if not self._causes.get(estimator):
            self._causes[estimator] = commonest_message(cell.own_fits(estimator), fell_back)

    def sentences(self) -> Iterator[str]:
        for (name, other), counts in self._counts.items():
            count, drawn = np.sum(counts, axis=0)
            shares = [own / whole for own, whole in counts]
            spread = f"; {min(shares):.1%} to {max(shares):.1%} by cell" * (len(set(shares)) > 1)
            cause = self._causes[name].strip().rpartition("\n")[2].removesuffix(".")
            yield (
                f"Where {name} failed it fell back on the fit of {other}: in {count:,} of "
                f"{drawn:,} samples ({count / drawn:.1%}{spread})."
                + (f" One cause: {cause}." if cause else "")
            )
        for name, other in self._unable.items():
            yield f"{name} cannot fall back where {other} is not fitted to the same samples."


_OF_USES = {
    Use.ONE_SIDED_LIMITS: "A limit given alone is taken as a one-sided interval: {estimators}.",
    Use.P_VALUES_OF_ZERO: (
        "The p-values of {estimators} are those of a two-sided test of zero. The hypothesis of "
        "{measures} is another, and is tested by the standard error instead."
    ),
    Use.STATISTICS_OF_ZERO: (
        "The statistics of {estimators} are those of a test of zero. The null of {measures} is "
        "another, and is tested by the standard error instead."
    ),
    Use.UNTESTED_HYPOTHESES: (
        "A hypothesis that a fit left untested counts as not rejected in {measures}: {estimators}."
    ),
    Use.NO_NULL_CELL: (
        "There is no value of {measures} where no one cell has the truth null_value and the other "
        "factors equal. Name the null cell by its factors, as in null_cell: {{effect: 0}}."
    ),
    Use.NO_EVIDENCE: (
        "There is no value of {measures} without a p-value, a statistic or a standard error, as a "
        "decision cannot be moved to another critical value: {estimators}."
    ),
    Use.THIN_TAIL: (
        "There is no Monte Carlo error for {measures} where fewer than about four replications lie "
        "beyond the quantile, which is then little more than a guess. Raise reps."
    ),
}
_OTHER_SAMPLES = (
    "Not paired in {{measures}}, being fitted to different samples from those of {reference}: "
    "{{estimators}}."
)
_NO_REFERENCE = (
    "There is no value of {{measures}} where the reference, {reference}, is not fitted or does not "
    "report the estimand."
)
_NO_NAMED_CELL = (
    "There is no value of {measures} where no one cell has the levels of null_cell and the other "
    "factors equal."
)
# Those of all the notes that come of summarising.
CODES = (
    *(use.name.lower() for use in _OF_USES),
    *("level", "fallback", "incomplete_fits", "fits", "null_cells", "no_value", "no_measure"),
    *("no_reference", "unpaired", "unseen_category", "fewer_cells"),
)
_MOST_ON_FITS = 10
_SIDES = {"two-sided": "", "greater": " against greater ones", "less": " against smaller ones"}

Names = dict[str, None]  # a set that keeps its order


def _departures(measure: Measure, alpha: float) -> str:
    """From 95% intervals and two-sided tests of zero at 5%, where no column shows them."""
    is_unusual = alpha != USUAL_ALPHA and not measure.factors
    if not measure.traits.is_of_tests:
        is_unusual &= not measure.keys.keys() & {"level", "interval_level"}
        return f"{100 * complement(alpha):g}% intervals" if is_unusual else ""
    (null, alternative), parts = measure.hypothesis, []
    if is_unusual and not measure.keys.keys() & {"alpha", "test_alpha"}:
        parts.append(f"at alpha = {label(alpha)}")
    if null or alternative != "two-sided":
        value = "the true value" if null == "truth" else f"the value {label(null or 0)}"
        parts.insert(0, f"of {value}{_SIDES[alternative]}")
    return f"tests {', '.join(parts)}" if parts else ""


class Remarks:
    """Gathers them over the cells, so that each is made once."""

    def __init__(self) -> None:
        self._cautions: dict[Note, tuple[Names, Names]] = defaultdict(lambda: ({}, {}))
        self._extras: Names = {}
        self._fields: set[str] = set()
        self._fitted: Names = {}
        self._shown: Names = {}
        self._applied: set[str] = set()
        self._null_cells: dict[str, Names] = defaultdict(dict)
        self._fallbacks = Fallbacks()
        self._levels: dict[str, dict[str, Names]] = defaultdict(dict)  # by measure, then in words
        self._with_gaps: tuple[Names, Names] = {}, {}
        self._fewest = 1, 1  # fits used, and fits that succeeded
        self._notes: dict[str, Names] = defaultdict(dict)

    def saw_fits(self, cell: CellFits, estimator: str) -> None:
        fits = cell.fits(estimator)
        self._extras.update(dict.fromkeys([*fits.extra, *blocks_in(tuple(fits.extra))]))
        if cell.numbering is not None:  # an outside table has an extra for each estimand
            self._extras.update(
                {name.removesuffix(f"_{fits.names[0]}"): None for name in fits.extra}
            )
        self._fields.update(fits.arrays(FIELDS))
        if cell.failures.fallback:
            self._fallbacks.saw(cell, estimator)
        for text in dict.fromkeys(fits.messages.values()):
            for note in split_notes(text)[1]:
                self._notes[note][estimator] = None
        if not cell.coefficients(estimator):
            self._fitted[estimator] = None

    def saw_value(self, cell: CellFits, estimator: str, measure: Measure, shown: bool) -> None:
        """Call this right after the measure, while `cell.uses` is what it read."""
        self._applied.add(measure.name)
        if shown:
            self._shown[estimator] = None
        for use in cell.uses:
            if use is Use.COEFFICIENT:  # by far the commonest
                continue
            if use is Use.NO_NULL_CELL and measure.null_cell:
                self._caution(Note("no_null_cell", _NO_NAMED_CELL), estimator, measure)
            elif use in _OF_USES:
                self._caution(Note(use.name.lower(), _OF_USES[use]), estimator, measure)
            elif use is Use.REFERENCE:
                self._saw_pair(cell, estimator, measure, shown)

    def saw_count(self, estimator: str, measure: Measure, used: int, fits: Estimates) -> None:
        """A value that rests on fewer than half the replications is for the checks to report."""
        usable = len(fits)
        may_select = measure.traits.selects or not measure.built_in
        if not fits.n_drawn / 2 <= used < usable or may_select:
            return
        estimators, measures = self._with_gaps
        estimators[estimator] = measures[measure.name] = None
        self._fewest = min(self._fewest, (used, usable), key=lambda pair: pair[0] / pair[1])

    def saw_level(self, estimator: str, measure: Measure, alpha: float) -> None:
        """Its heading does not show a measure's level or null, and 0.9 would look like a fault."""
        name = measure.name + (f" at {describe(measure.where)}" if measure.where else "")
        self._levels[name].setdefault(_departures(measure, alpha), {})[estimator] = None

    def _on_levels(self) -> Iterator[Note]:
        names: dict[str, list[str]] = defaultdict(list)
        for name, found in self._levels.items():
            for what, estimators in found.items():
                names[what].append(f"{name} of {series(estimators)}" if len(found) > 1 else name)
        for what, own in names.items():
            if what:
                yield Note("level", f"{series(own)} {'is' if len(own) == 1 else 'are'} for {what}.")

    def saw_null_cell(self, measure: Measure, cell: CellFits, null: CellFits) -> None:
        differing = {f: v for f, v in null.factors.items() if label(v) != label(cell.factors[f])}
        if differing:
            self._null_cells[measure.name][describe(differing)] = None

    def _saw_pair(self, cell: CellFits, estimator: str, measure: Measure, shown: bool) -> None:
        if (reference := str(cell.method_called(measure.reference))) == estimator:
            return
        inert = reference.replace("{", "{{").replace("}", "}}")
        if not shown or reference not in cell.methods:
            self._caution(
                Note("no_reference", _NO_REFERENCE.format(reference=inert)), estimator, measure
            )
        elif not cell.share_samples(estimator, reference):
            self._caution(
                Note("unpaired", _OTHER_SAMPLES.format(reference=inert)), estimator, measure
            )

    def _caution(self, template: Note, estimator: str, measure: Measure) -> None:
        estimators, measures = self._cautions[template]
        estimators[estimator] = measures[measure.name] = None

    def notes(self, measures: Sequence[Measure]) -> Iterator[Note]:
        yield from self._on_levels()
        yield from (Note("fallback", text) for text in self._fallbacks.sentences())
        for (code, text, *_), (estimators, names) in self._cautions.items():
            yield Note(code, text.format(estimators=", ".join(estimators), measures=series(names)))
        estimators, names = self._with_gaps
        if estimators:
            used, usable = self._fewest
            yield Note(
                "incomplete_fits",
                f"Some fits of {series(estimators)} lack what is needed for {series(names)}, and "
                f"are left out there: as few as {used:,} of {usable:,} remain in a cell.",
            )
        for text, names in islice(self._notes.items(), _MOST_ON_FITS):
            yield Note("fits", f"{text} This concerns {series(names)}.")
        for name, nulls in self._null_cells.items():
            shown = " or ".join(islice(nulls, 3)) + (" and so on" if len(nulls) > 3 else "")
            text = f"The critical values for {name} are from the matching cells with {shown}."
            yield Note("null_cells", text)
        yield from (Note("no_value", text) for text in map(self._on_measure, measures) if text)
        if unseen := [name for name in self._fitted if name not in self._shown]:
            yield Note(
                "no_measure",
                f"No measure applies to {series(unseen)}, for want of an estimate. A loss or an "
                "extra is summarised by a measure such as {_target_: mean, of: NAME}.",
            )

    def _on_measure(self, measure: Measure) -> str:
        of = measure.of
        if of is not None and of not in self._extras and QUANTITIES.get(of) not in self._fields:
            problem = unknown("loss or extra", of, self._extras)
            return f"No fit has what {measure.name} asks for: {problem}"
        if measure.where and measure.name not in self._applied:
            return f"There is no value of {measure.name}: its `where` matches nothing."
        return ""

    def on_values(self, rows: list[Row], measures: Sequence[Measure]) -> Iterator[Note]:
        with_values = {row["measure"] for row in rows if row["n_used"]}
        lacking = {row["measure"] for row in rows if not row["n_failed"]} - with_values
        lacking -= {name for _, names in self._cautions.values() for name in names}  # explained
        by_need: dict[str, Names] = defaultdict(dict)
        for one in measures:
            need = None if one.of or one.traits.may_be_undefined else one.traits.needs
            if need and one.name in lacking:
                by_need[str(need)][one.name] = None
        for form, names in by_need.items():
            yield Note(
                "no_value", f"No fit has what is needed for {series(names)}, which is {form}."
            )
