"""Real data as a model: fitted as it stands, or as the fixed design of a simulation."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from simstudy.core.batched import prepared_by
from simstudy.core.errors import StudyError, unknown
from simstudy.core.options import Count, Link, NonNegative, Positive, Real, parameters
from simstudy.core.sample import Family, Sample, Samples, default_names
from simstudy.core.streams import Streams
from simstudy.datasets.loader import DatasetName, load_dataset
from simstudy.models.covariates import Coefficients
from simstudy.models.file_fit import fitted
from simstudy.models.response import Errors, with_counts, with_measurements, with_responses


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
    linear: dict[str, Any] | None = None,
    poisson: dict[str, Any] | None = None,
    n: int | None = None,
) -> Samples:
    count = len(streams)
    truth = np.tile(beta or [np.nan] * len(x), (count, 1))
    responses = np.empty(0) if y is None else np.tile(y, (count, 1))
    extras = {name: [value] * count for name, value in extra.items()}
    designs = np.tile(x, (count, 1, 1))
    if n is not None:
        rows = (streams.uniform("rows", n) * x.shape[1]).astype(int)
        designs, responses = (
            np.take_along_axis(designs, rows[:, None], 2),
            responses if y is None else y[rows],
        )
        extras |= {"row": list(np.asarray(extra.get("row", np.arange(1, x.shape[1] + 1)))[rows])}
    samples = Samples(designs, responses, truth, names, streams, extras)
    if beta is None:
        return samples
    if linear:
        return with_measurements(samples, **linear)
    return with_counts(samples, **poisson) if poisson else with_responses(samples, link)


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
        dataset: "banknote", "vaso", "vaso_003", "foodstamp" or "toxoplasmosis", as Rousseeuw and
            Christmann (2003) use them.
        columns: Covariates to use, by name and in this order. Default: all, as x1, x2, ...
        without_rows: Rows to leave out, counting from 1.
        beta, link: If given, 0/1 responses are simulated on the data's covariates.

    Example:
        >>> import simstudy
        >>> from simstudy.models import dataset
        >>> model = dataset(dataset="vaso", without_rows=[4, 18])
        >>> simstudy.replay(simstudy.Study(model=model, estimators=["mel"]), 0).sample.x.shape
        (37, 3)
    """
    return _repeat(streams, **prepared)


def _read_file(
    data: str,
    formula: str,
    beta: Coefficients | Literal["fit"] | None = None,
    link: Link = "logit",
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    family: Family = "logistic",
    errors: Errors = "normal",
    sigma: NonNegative | None = None,
    error_df: Positive = 3.0,
    heteroscedasticity: Real = 0.0,
    overdispersion: NonNegative = 0.0,
    n: Count | None = None,
) -> dict[str, Any]:
    from simstudy.models.formulas.formula import apply_formula
    from simstudy.readers.tables import read_table

    options: dict[str, dict[str, Any]] = {
        "logistic": {"link": link},
        "linear": {
            "errors": errors,
            "sigma": sigma,
            "error_df": error_df,
            "heteroscedasticity": heteroscedasticity,
        },
        "poisson": {"overdispersion": overdispersion},
    }
    known = parameters(_read_file, 0)
    for other, own in options.items():
        for name, value in own.items():
            if other != family and value != known[name].default:
                raise StudyError(f"model.{name} needs model.family={other}, not {family}")
    table = read_table(Path(data).expanduser(), encoding, sheet)
    sample, spread = apply_formula(formula, table, decimal), 1.0
    if isinstance(beta, str):
        beta, spread = fitted(sample, family, link)
    options["linear"]["sigma"] = spread if sigma is None else sigma
    # Every setting is part of the key of the random stream, so the defaults add none.
    settings = _settings(sample, beta, link) | ({"n": n} if n else {})
    return settings if family == "logistic" else settings | {family: options[family]}


@prepared_by(_read_file)
def from_file(streams: Streams, **prepared: Any) -> Samples:
    """Data from a file: delimited text, Parquet, Excel, Stata, SPSS or SAS.

    Args:
        data: The file's path.
        formula: In formulaic's syntax. With `beta`, the response may be left out.
        beta: If given, the file is a fixed design, on which responses are simulated. With
            "fit", the truth is the maximum-likelihood fit to the file, as is `sigma` by default.
        link: As for `logistic`.
        encoding, decimal: Needed only if the file leaves them ambiguous.
        sheet: The name of a workbook's sheet. Default: the only one that holds a table.
        family: The model that simulates the responses: "logistic", "linear" or "poisson".
        errors, sigma, error_df, heteroscedasticity: As for `linear`.
        overdispersion: As for `poisson`.
        n: If given, each sample has so many rows, drawn from the file's with replacement.

    Example:
        >>> import pathlib, simstudy
        >>> from simstudy.models import from_file
        >>> _ = pathlib.Path("doses.csv").write_text("dose\\n1\\n2\\n4\\n")
        >>> options = {"family": "linear", "beta": [1, 2], "sigma": 0}
        >>> model = from_file(data="doses.csv", formula="~ dose", **options)
        >>> simstudy.replay(simstudy.Study(model=model, estimators=["ols"]), 0).sample.y
        array([3., 5., 9.])
    """
    return _repeat(streams, **prepared)
