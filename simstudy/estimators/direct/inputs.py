"""The forms of a direct call: arrays, data frames, a formula, or a sample."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from simstudy.core.errors import StudyError, unknown
from simstudy.core.messages import say
from simstudy.core.sample import Sample, default_names
from simstudy.models.formulas.counts import trials_of


class Rows(Protocol):
    """The design of the rows that were given, and the way to that of others.

    Attributes:
        labels: The data's columns that it is made from, if they had names.
    """

    x: Any
    index: Any
    labels: list[Any]

    def new_rows(self, data: Any) -> Any: ...


@dataclass
class DataToFit:
    sample: Sample
    rows: Rows
    is_sample: bool = False  # whether it was given as one


@dataclass
class _Columns:
    """A design that was given as numbers."""

    x: Any
    index: Any = None
    labels: list[Any] = field(default_factory=list)
    added_intercept: bool = False

    def new_rows(self, data: Any) -> np.ndarray:
        if self.labels and hasattr(data, "columns"):
            for label in self.labels:
                if label not in data.columns:
                    raise unknown("column", label, data.columns)
            data = data[self.labels]
        x = np.asarray(self.x, float)
        width = x.shape[1] - self.added_intercept
        new = _numbers(data, "the new rows")
        if new.ndim < 2:
            new = new.reshape(-1, 1) if width == 1 else new.reshape(1, -1)
        ones = np.flatnonzero((x == 1).all(axis=0))[:1]
        if len(ones) and new.shape[1] == x.shape[1] - 1:
            new = np.insert(new, ones[0], 1.0, axis=1)
        if new.shape[1] != x.shape[1] or (new[:, ones] != 1).any():
            raise StudyError(f"the new rows need the same {width} column(s) as the fitted x")
        return new


def read_inputs(
    x: Any, y: Any, intercept: bool, formula: str | None = None, data: Any = None
) -> DataToFit:
    if isinstance(x, Sample):
        design = np.ones((np.size(x.y), 1)) if x.x is None else x.x
        return DataToFit(x, _Columns(design), is_sample=True)
    if x is None and formula is None and data is None and np.ndim(y):
        x = np.ones(len(y))
    if isinstance(x, str) and formula is None:
        x, formula = None, x
    if formula is not None and x is None and (y is None) != (data is None):
        return _from_formula(formula, y if data is None else data, intercept)
    if x is None or y is None or formula is not None or data is not None:
        raise StudyError(
            "give covariates and responses, a formula and a data frame, or a Sample: "
            "ml(x, y), ml('y ~ x', data=frame) or ml(sample). In a study, an estimator with "
            "options is written as {'_target_': 'ml', 'link': 'probit'}"
        )
    if isinstance(y, str):
        if y not in getattr(x, "columns", ()):
            raise unknown("column", y, getattr(x, "columns", ()))
        x, y = x.drop(columns=y), x[y]
    _check_order(x, y)
    if hasattr(y, "iloc"):
        y = _paired_with(x, y)
    x, responses = _keeping_types(x), _responses(y)
    if hasattr(x, "iloc") and _has_categories(x):
        return _from_frame(x, responses, intercept)
    return _from_numbers(x, responses, intercept)


def _check_order(x: Any, y: Any) -> None:
    """statsmodels takes the responses first, and two covariates could pass for counts."""
    if np.ndim(y) != 2 or np.shape(y)[1] < 2 or np.ndim(x) != 1 or not set(x) <= {0, 1}:
        return
    order = "The covariates come first and the responses second."
    if np.shape(y)[1] > 2:
        raise StudyError(f"x holds only 0 and 1, and y has {np.shape(y)[1]} columns. {order}")
    say(f"The two columns of y are taken for successes and failures. {order}")


def _keeping_types(x: Any) -> Any:
    """As pandas, where NumPy would take the levels of a category for numbers."""
    if not (isinstance(x, dict) or hasattr(x, "to_pandas") or _is_category(x)):
        return x
    import pandas as pd

    from simstudy.readers.tables import as_frame

    return pd.Series(x) if _is_category(x) else as_frame(x)


def _numbers(values: Any, what: str) -> np.ndarray:
    try:
        if hasattr(values, "iloc"):
            return values.astype(float).to_numpy()
        return np.ma.filled(np.asanyarray(values, float), np.nan).view(np.ndarray)
    except (TypeError, ValueError) as error:
        raise StudyError(f"{what} must be numeric (a formula codes categories): {error}") from None


def _from_formula(formula: str, data: Any, intercept: bool) -> DataToFit:
    from simstudy.models.formulas.formula import FormulaDesign

    design = FormulaDesign(formula, data, intercept=intercept)
    if design.sample.y is None:
        raise StudyError(f"the formula '{formula}' has no response; write it as y ~ x")
    return DataToFit(design.sample, design)


def _paired_with(x: Any, y: Any) -> Any:
    """Pandas rows belong together by their labels, where those allow it."""
    if not hasattr(x, "iloc") or len(x) != len(y) or x.index.equals(y.index):
        return y
    if y.index.is_unique and x.index.is_unique and x.index.isin(y.index).all():
        say("x and y have their rows in different orders, and are paired by their index.")
        return y.loc[x.index]
    # An index that was never set, or that has no label of the other, says nothing about pairs.
    numbered = any(list(index) == list(range(len(x))) for index in (x.index, y.index))
    if numbered or not x.index.isin(y.index).any():
        say("x and y have different indexes, and are paired by position.")
        return y
    raise StudyError(
        "x and y have indexes that match only in part, so their rows cannot be paired. Take both "
        "from the same rows, or give y.to_numpy() to pair them by position"
    )


def _responses(y: Any) -> np.ndarray:
    """One response a row, or two counts."""
    if getattr(y, "ndim", 1) == 2 and y.shape[1] == 1:
        y = y.iloc[:, 0] if hasattr(y, "iloc") else y[:, 0]
    if np.ndim(y) != 1 or (np.asarray(y).dtype.kind in "biuf" and not _is_category(y)):
        return _numbers(y, "y")
    import pandas as pd

    from simstudy.models.formulas.variables import read_response

    name = str(getattr(y, "name", None) or "y")
    return read_response(pd.DataFrame({name: y}), name).to_numpy()


def _is_category(column: Any) -> bool:
    return getattr(getattr(column, "dtype", None), "name", "") == "category"


def _has_categories(x: Any) -> bool:
    from simstudy.readers.columns import holds_numbers

    columns = [x] if x.ndim == 1 else [column for _, column in x.items()]
    return not all(map(holds_numbers, columns))


def _from_frame(x: Any, y: np.ndarray, intercept: bool) -> DataToFit:
    """Columns that are not all numbers are coded as `y ~ .` would code them."""
    from simstudy.readers.columns import holds_numbers

    frame = x.to_frame(x.name or "x1") if x.ndim == 1 else x
    if len(y) != len(frame):
        raise StudyError(f"give one y for each row: x has {len(frame)} rows and y has {len(y)}")
    ones = [name for name, column in frame.items() if holds_numbers(column) and (column == 1).all()]
    if ones:
        frame, intercept = frame.drop(columns=ones[0]), True
    names = ["_successes", "_failures"] if y.shape[1:] == (2,) else ["_response"]
    columns = dict(zip(names, y.reshape(len(y), -1).T, strict=False))
    return _from_formula(f"{' + '.join(names)} ~ .", frame.assign(**columns), intercept)


def _from_numbers(x: Any, y: np.ndarray, intercept: bool) -> DataToFit:
    matrix = _numbers(x, "x")
    if not matrix.ndim or not len(matrix):
        raise StudyError("x has no rows")
    matrix = matrix.reshape(len(matrix), -1)
    constant = (matrix == 1).all(axis=0)
    labels = list(x.columns) if hasattr(x, "columns") else []
    added = intercept and not constant.any()
    if added:
        matrix = np.column_stack([np.ones(len(matrix)), matrix])
    if not labels:
        names = default_names(matrix.shape[1], added or bool(constant[:1].any()))
    else:
        names = tuple(map(str, ["intercept", *labels] if added else labels))
    rows = _Columns(matrix, x.index if hasattr(x, "iloc") else None, labels, added)
    if y.shape != (len(matrix), 2):
        return DataToFit(Sample(y=y, x=matrix, names=names), rows)
    group, y = trials_of(y)
    return DataToFit(
        Sample(y=y, x=matrix[group], names=names, extra={"binomial_group": group}), rows
    )
