"""What the reader must be told about how the summary was computed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

from simstudy.core.errors import unknown
from simstudy.core.labels import REMARK
from simstudy.core.messages import series
from simstudy.core.notes import split_notes
from simstudy.measures.cell_fits import CellFits, Row
from simstudy.measures.definition import Measure
from simstudy.measures.estimates import Use
from simstudy.measures.goals import COVERAGES, TESTS

_OF_LIMITS = {
    Use.ONE_SIDED_LIMITS: "A limit given alone is taken as a one-sided interval: {estimators}.",
    Use.SWAPPED_LIMITS: "Lower limits above their upper limits were put in order: {estimators}.",
    Use.LIMITS_OF_UNKNOWN_LEVEL: (
        "The level asked of {measures} does not apply to a fit's own limits, which are used at "
        "whatever level they were computed: {estimators}."
    ),
    Use.LIMITS_OF_ANOTHER_LEVEL: (
        "A fit's own limits are for one level. At the level asked of {measures}, intervals come "
        "from the standard error, and there is no value without one: {estimators}."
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
_NEEDS = {
    TESTS: "a test or an interval, as in Fit(p_value=p)",
    COVERAGES: "an interval, as in Fit(estimate, se=se), and the sample's truth",
    ("bias", "mse", "rmse", "mae"): "an estimate and the sample's truth",
}
_MOST_ON_LABELS = 10

Names = dict[str, None]  # a set that keeps its order


class Remarks:
    """Gathers them over the cells, so that each is made once."""

    def __init__(self) -> None:
        self._cautions: dict[str, tuple[Names, Names]] = defaultdict(lambda: ({}, {}))
        self._of_labels: Names = {}
        self._extras: Names = {}
        self._fitted: Names = {}
        self._shown: Names = {}
        self._applied: set[int] = set()
        self._with_gaps: tuple[Names, Names] = {}, {}
        self._fewest = 1, 1  # fits used, and fits that succeeded
        self._notes: dict[str, Names] = defaultdict(dict)

    def saw_fits(self, cell: CellFits, estimator: str) -> None:
        self._extras.update(dict.fromkeys(cell.fits(estimator).extra))
        for text in dict.fromkeys(cell.fits(estimator).messages.values()):
            message, notes = split_notes(text)
            for note in notes:
                self._notes[note][estimator] = None
            if message.startswith(REMARK):
                self._of_labels[f"Labels of {estimator}: {message.removeprefix(REMARK)}."] = None
        if not cell.coefficients(estimator):
            self._fitted[estimator] = None

    def saw_value(self, cell: CellFits, estimator: str, measure: Measure, shown: bool) -> None:
        """Call this right after the measure, while `cell.uses` is what it read."""
        self._applied.add(id(measure))
        if shown:
            self._shown[estimator] = None
        for use in cell.uses:
            if use is Use.COEFFICIENT or use is Use.WHOLE_FIT:
                continue
            if use is not Use.REFERENCE:
                self._caution(_OF_LIMITS[use], estimator, measure)
            elif (reference := cell.method_called(measure.reference)) != estimator:
                self._saw_pair(cell, estimator, measure, str(reference), shown)

    def saw_gaps(self, estimator: str, measure: Measure, used: int, usable: int) -> None:
        estimators, measures = self._with_gaps
        estimators[estimator] = measures[measure.name] = None
        self._fewest = min(self._fewest, (used, usable), key=lambda pair: pair[0] / pair[1])

    def _saw_pair(
        self, cell: CellFits, estimator: str, measure: Measure, reference: str, shown: bool
    ) -> None:
        inert = reference.replace("{", "{{").replace("}", "}}")
        if not shown or reference not in cell.estimators:
            self._caution(_NO_REFERENCE.format(reference=inert), estimator, measure)
        elif not cell.share_samples(estimator, reference):
            self._caution(_OTHER_SAMPLES.format(reference=inert), estimator, measure)

    def _caution(self, text: str, estimator: str, measure: Measure) -> None:
        estimators, measures = self._cautions[text]
        estimators[estimator] = measures[measure.name] = None

    def cautions(self, measures: Sequence[Measure]) -> Iterator[str]:
        for text, (estimators, names) in self._cautions.items():
            yield text.format(estimators=", ".join(estimators), measures=series(names))
        estimators, names = self._with_gaps
        if estimators:
            used, usable = self._fewest
            yield (
                f"Some fits of {series(estimators)} lack what is needed for {series(names)}, and "
                f"are left out there: as few as {used:,} of {usable:,} remain in a cell."
            )
        for note, names in self._notes.items():
            yield f"{note} This concerns {series(names)}."
        yield from islice(self._of_labels, _MOST_ON_LABELS)
        shown = {measure.name for measure in measures if id(measure) in self._applied}
        for measure in measures:
            of = measure.step.settings.get("of") if measure.built_in else None
            if measure.where and measure.name not in shown:
                yield f"There is no value of {measure.name}: its `where` matches nothing."
            elif of is not None and of not in self._extras:
                problem = unknown("loss or extra", of, self._extras)
                yield f"No fit has what {measure.name} asks for: {problem}"
        if unseen := [name for name in self._fitted if name not in self._shown]:
            yield (
                f"No measure applies to {series(unseen)}, for want of an estimate. A loss or an "
                "extra is summarised by a measure such as {_target_: mean, of: NAME}."
            )

    def on_values(self, rows: list[Row], measures: Sequence[Measure]) -> Iterator[str]:
        with_values = {row["measure"] for row in rows if row["n_used"]}
        lacking = {row["measure"] for row in rows if not row["n_failed"]} - with_values
        for kinds, form in _NEEDS.items():
            if names := {
                m.name: None for m in measures if m.built_in in kinds and m.name in lacking
            }:
                yield f"No fit has what is needed for {series(names)}, which is {form}."
