"""From a table and a formula to a sample, and to the design of new rows."""

import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor, Term

from simstudy.core.errors import StudyError
from simstudy.core.notes import note
from simstudy.core.sample import Sample
from simstudy.models.formulas.counts import not_counts, trials_of
from simstudy.models.formulas.r_semantics import HELPERS, is_condition
from simstudy.models.formulas.syntax import FUNCTIONS, ParsedFormula, Role, find_column
from simstudy.models.formulas.variables import read_like, read_variable
from simstudy.readers.columns import (
    as_text,
    holds_numbers,
    holds_times,
    is_categorical,
    place,
    truth_values,
)
from simstudy.readers.numerals import is_number
from simstudy.readers.tables import as_frame

_CONTEXT = FUNCTIONS | HELPERS


def as_table(data: Any) -> pd.DataFrame:
    """Anything that `as_frame` takes, with text for its headings."""
    data = as_frame(data)
    if not isinstance(data, pd.DataFrame):
        raise StudyError(f"a formula needs a data frame to go with it, not {type(data).__name__}")
    return data.rename(columns=lambda name: unicodedata.normalize("NFC", str(name)))


class FormulaDesign:
    """A formula applied to a table. It keeps the levels, centres and knots that it found there.

    Attributes:
        sample: The complete rows, or one row a trial if the response is counts.
        x: The design of the complete rows.
        index: The table's labels for those rows.
        labels: The columns that the formula uses.
    """

    def __init__(
        self, formula: str, data: Any, decimal: str | None = None, intercept: bool = True
    ) -> None:
        table = as_table(data)
        self._formula, self._decimal = unicodedata.normalize("NFC", formula), decimal
        self._codes = table.attrs.get("codes", {})
        try:
            self._parsed = ParsedFormula(self._formula, list(table.columns), intercept)
        except (FormulaicError, SyntaxError) as error:
            reason = getattr(error, "msg", str(error))
            if isinstance(error, SyntaxError) and re.search(r"%in%|%%|!(?!=)", self._formula):
                reason += (
                    ". Within a function, write x.isin([...]) for R's %in%, % for %% and ~ for !"
                )
            raise self._unusable(reason) from None
        self.labels = [variable.column for variable in self._parsed.variables.values()]
        self._data = self._complete_rows(table)
        self._code_as_in_r(table)
        with self._evaluating():
            spec = ModelSpec(formula=self._parsed.terms, na_action="ignore")
            matrix = spec.get_model_matrix(self._data, context=_CONTEXT)
            self._spec, self.x = matrix.model_spec, matrix.to_numpy(float)
            responses = [self._response(expression) for expression in self._parsed.responses]
        self.index = table.index[self._data.index]
        self._names = tuple(map(self._name, matrix.columns))
        if not self._names:
            raise self._unusable("it leaves no coefficient to estimate")
        _check_finite(self.x, self._names, table, self._data.index)
        self.sample = self._sample(responses, table)

    def new_rows(self, data: Any) -> pd.DataFrame:
        """The design of other data, with NaN in the rows that lack a value."""
        table = as_table(data)
        keys = self._parsed.variables_in(str(self._parsed.terms))
        known = self._data[list(dict.fromkeys(keys))]
        new = pd.DataFrame(index=pd.RangeIndex(len(table)))
        for key in known:
            variable = self._parsed.variables[key]
            heading = find_column(variable.column, list(table.columns))
            own = table.rename(columns={heading: variable.column})
            own.attrs = {"codes": self._codes, **own.attrs}
            new[key] = read_like(known[key], own, variable, self._decimal).array
        complete = new.dropna().copy()
        # Evaluating the fitted rows again shows whether a term depends on the rows around it.
        with self._evaluating():
            together = pd.concat([known, complete], ignore_index=True)
            both = self._spec.get_model_matrix(together, context=_CONTEXT).to_numpy(float)
        for column in np.flatnonzero(~np.isclose(both[: len(known)], self.x, 1e-9, 0).all(axis=0)):
            raise StudyError(
                f"cannot predict: {self._names[column]} is computed from all the rows at once, so "
                "new rows change it. Write it with center() or scale(), or with fixed numbers"
            )
        _check_finite(both[len(known) :], self._names, table, complete.index)
        design = pd.DataFrame(both[len(known) :], complete.index).reindex(new.index)
        return design.set_axis(table.index)

    def _unusable(self, reason: str) -> StudyError:
        return StudyError(f"cannot use the formula '{self._formula}': {reason.splitlines()[0]}")

    @contextmanager
    def _evaluating(self) -> Iterator[None]:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # Formulaic would code such rows as the baseline.
            warnings.simplefilter("error", DataMismatchWarning)
            try:
                yield
            except DataMismatchWarning as warning:
                values = re.sub(r"np\.\w+\((.*?)\)", r"\1", str(warning).partition("{")[2])
                reason = f"{values.rpartition('}')[0]} is not among the levels listed or fitted"
                raise self._unusable(reason) from None
            except StudyError:
                raise
            except (FormulaicError, TypeError, ValueError) as error:
                raise self._unusable(self._parsed.restore(str(error))) from None

    def _complete_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """The formula's variables, without the rows that lack a value in any of them."""
        variables = self._parsed.variables
        columns = {
            key: read_variable(table, variable, self._decimal).array
            for key, variable in variables.items()
        }
        data = pd.DataFrame(columns, pd.RangeIndex(len(table)))
        complete = data.dropna().copy()  # or pandas 2 warns when formulaic adds to it
        if dropped := len(data) - len(complete):
            missing = {variables[key].column: n for key, n in data.isna().sum().items() if n}
            counts = ", ".join(f"{name}: {count}" for name, count in missing.items())
            note(
                "dropped_rows",
                f"Dropped {dropped} of {len(data)} rows for missing values ({counts}).",
            )
        if not len(complete):
            raise StudyError("no row has all the values that the formula needs")
        for key, variable in variables.items():
            if is_categorical(column := complete[key]):
                unused = set(column.cat.categories) - set(column.unique()) - variable.labels
                kept = [level for level in column.cat.categories if level not in unused]
                complete[key] = column.cat.set_categories(kept)
            coded = variable.use is Role.CATEGORIES or is_categorical(complete[key])
            if coded and not variable.sought and complete[key].nunique() == 1:
                note(
                    "one_level",
                    f"Column '{variable.column}' has one level only, and so has no effect to fit.",
                )
        return complete

    def _is_two_valued(self, factor: Factor, table: pd.DataFrame) -> bool:
        """Whether it is yes and no or true and false, which are numbers here and a factor in R."""
        if factor.eval_method is not Factor.EvalMethod.LOOKUP:
            return factor.eval_method is Factor.EvalMethod.PYTHON and is_condition(factor.expr)
        read, given = self._data[factor.expr], table[self._parsed.variables[factor.expr].column]
        if not holds_numbers(read) or not read.isin([0, 1]).all():
            return False
        return not all(is_number(as_text(value)) for value in given.iloc[read.index].unique())

    def _code_as_in_r(self, table: pd.DataFrame) -> None:
        """A factor gets a column for each level where the rest of its term is not in the model."""
        terms = self._parsed.terms
        present = {frozenset(term.factors) if term.degree else frozenset() for term in terms}
        exposed = [f for t in terms for f in t.factors if frozenset(t.factors) - {f} not in present]
        for factor in dict.fromkeys(exposed):
            if not self._is_two_valued(factor, table):
                continue
            coded = Factor(f"C({factor.expr})", eval_method="python")
            as_in_r = [Term(coded if f == factor else f for f in term.factors) for term in terms]
            with self._evaluating():
                specs = (
                    ModelSpec(formula=SimpleFormula(own), na_action="ignore")
                    for own in (terms, as_in_r)
                )
                ours, theirs = (
                    spec.get_model_matrix(self._data, context=_CONTEXT).shape[1] for spec in specs
                )
            if theirs > ours and factor.eval_method is Factor.EvalMethod.LOOKUP:
                read, given = (
                    self._data[factor.expr],
                    table[self._parsed.variables[factor.expr].column],
                )
                words = given.iloc[read.index].map(as_text).groupby(read.to_numpy()).first()
                self._data[factor.expr] = pd.Categorical(read.map(words), words.tolist())
            elif theirs > ours:
                self._parsed.terms = terms = SimpleFormula(as_in_r)

    def _response(self, expression: str) -> np.ndarray:
        term = SimpleFormula([Term([Factor(expression, eval_method="python")])])
        spec = ModelSpec(formula=term, na_action="ignore")
        matrix = spec.get_model_matrix(self._data, context=_CONTEXT)
        if matrix.shape[1] != 1:
            raise StudyError(
                f"the response {self._parsed.restore(expression)} gives {matrix.shape[1]} columns, "
                "but must be numbers, yes/no or true/false. A formula such as I(y == 'case') ~ x "
                "recodes it"
            )
        return matrix.to_numpy(float)[:, 0]

    def _name(self, column: str) -> str:
        """The dummy of a no/yes category goes by its column's name, as if that held 0 and 1."""
        for key in self._parsed.variables_in(column):
            values = self._data[key]
            if is_categorical(values) and truth_values(values) == [0, 1]:
                column = column.replace(f"{key}[T.{values.cat.categories[1]}]", key)
        return "intercept" if column == "Intercept" else self._parsed.restore(column)

    def _continuous(self) -> np.ndarray:
        """False for the columns of terms that involve a dummy, which robust distances must skip."""
        data, encoded = self._data, self._spec.encoder_state
        mask = np.ones(len(self._names), bool)
        for term, columns in self._spec.term_indices.items():
            kinds = [encoded[factor.expr][0] for factor in term.factors if factor.expr in encoded]
            used = [data[key] for key in self._parsed.variables_in(str(term))]
            dummy = not all((holds_numbers(v) or holds_times(v)) and v.nunique() > 2 for v in used)
            mask[columns] = not dummy and Factor.Kind.CATEGORICAL not in kinds
        return mask

    def _sample(self, responses: list[np.ndarray], table: pd.DataFrame) -> Sample:
        x, y, positions = self.x, None, self._data.index.to_numpy()
        extra = {"continuous": self._continuous()}
        if responses:
            values = np.column_stack(responses)
            names = tuple(map(self._parsed.restore, self._parsed.responses))
            _check_finite(values, names, table, self._data.index)
            y = values[:, 0]
        if len(responses) == 2:
            for row, column in np.argwhere(not_counts(values)):
                raise StudyError(
                    f"{names[column]} is {values[row, column]:g} at {place(table, positions[row])} "
                    "of the data, but must be a count: cbind(successes, failures) ~ ..."
                )
            group, y = trials_of(values)
            x, positions, extra["binomial_group"] = x[group], positions[group], group
        return Sample(y=y, x=x, names=self._names, extra={"row": positions + 1, **extra})


def _check_finite(
    values: np.ndarray, names: tuple[str, ...], table: pd.DataFrame, positions: pd.Index
) -> None:
    for row, column in np.argwhere(~np.isfinite(values)):
        where = place(table, positions[row])
        raise StudyError(f"{names[column]} is not finite at {where} of the data")


def apply_formula(formula: str, table: pd.DataFrame, decimal: str | None = None) -> Sample:
    return FormulaDesign(formula, table, decimal).sample
