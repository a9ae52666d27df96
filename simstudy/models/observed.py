"""Real data as a model: fitted as it stands, or as the fixed design of a simulation."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from simstudy.core.batched import prepared_by
from simstudy.core.errors import StudyError, unknown
from simstudy.core.options import Count, Link
from simstudy.core.sample import Sample, Samples, default_names
from simstudy.core.streams import Streams
from simstudy.datasets.loader import DatasetName, load_dataset
from simstudy.models.binary_regression import Coefficients
from simstudy.models.response import with_responses


def _settings(sample: Sample, beta: Coefficients | None, link: Link) -> dict[str, Any]:
    if beta is not None and len(beta) != len(sample.names):
        raise StudyError(f"model.beta needs one value for each of {', '.join(sample.names)}")
    if beta is None and sample.y is None:
        raise StudyError("give a response (y ~ ...) to fit, or model.beta to simulate one")
    x = np.ascontiguousarray(np.asarray(sample.x, float).T)
    y = sample.y if beta is None else None
    return {
        "x": x,
        "y": y,
        "names": sample.names,
        "extra": sample.extra,
        "beta": beta,
        "link": link,
    }


def _repeat(
    streams: Streams,
    x: np.ndarray,
    y: np.ndarray | None,
    names: tuple[str, ...],
    extra: dict[str, Any],
    beta: Coefficients | None,
    link: Link,
) -> Samples:
    count = len(streams)
    truth = np.tile(beta or [np.nan] * len(x), (count, 1))
    responses = np.empty(0) if y is None else np.tile(y, (count, 1))
    extras = {name: [value] * count for name, value in extra.items()}
    samples = Samples(np.tile(x, (count, 1, 1)), responses, truth, names, streams, extras)
    return samples if beta is None else with_responses(samples, link)


def _read_dataset(
    dataset: DatasetName,
    columns: tuple[str, ...] | None = None,
    without_rows: tuple[Count, ...] = (),
    beta: Coefficients | None = None,
    link: Link = "logit",
) -> dict[str, Any]:
    sample = load_dataset(dataset)
    if columns is None:
        sample.names = default_names(len(sample.names), intercept=True)
    else:
        for name in columns:
            if name not in sample.names:
                raise unknown(f"column of {dataset}", name, sample.names[1:])
        order = [0, *map(sample.names.index, columns)]
        sample.x, sample.names = sample.x[:, order], ("intercept", *columns)
    if any(row > len(sample.y) for row in without_rows):
        raise StudyError(f"model.without_rows: {dataset} has only {len(sample.y)} rows")
    kept = ~np.isin(np.arange(1, len(sample.y) + 1), without_rows)
    sample.x, sample.y, sample.extra = (
        sample.x[kept],
        sample.y[kept],
        {"row": kept.nonzero()[0] + 1},
    )
    return _settings(sample, beta, link)


@prepared_by(_read_dataset)
def dataset(streams: Streams, **prepared: Any) -> Samples:
    """A data set that ships with the package.

    Args:
        dataset: Its name.
        columns: Covariates to use, by name and in this order. Default: all, as x1, x2, ...
        without_rows: Rows to leave out, counting from 1.
        beta, link: If given, responses are simulated on the data's covariates.
    """
    return _repeat(streams, **prepared)


def _read_file(
    data: str,
    formula: str,
    beta: Coefficients | None = None,
    link: Link = "logit",
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
) -> dict[str, Any]:
    from simstudy.models.formulas.formula import apply_formula
    from simstudy.readers.tables import read_table

    table = read_table(Path(data).expanduser(), encoding, sheet)
    return _settings(apply_formula(formula, table, decimal), beta, link)


@prepared_by(_read_file)
def from_file(streams: Streams, **prepared: Any) -> Samples:
    """Data from a file: delimited text, Parquet, Excel, Stata, SPSS or SAS.

    Args:
        data: The file's path.
        formula: In formulaic's syntax. With `beta`, the response may be left out.
        beta, link: If given, responses are simulated on the file's covariates.
        encoding, decimal: Needed only if the file leaves them ambiguous.
        sheet: The name of a workbook's sheet. Default: the first that holds anything.
    """
    return _repeat(streams, **prepared)
