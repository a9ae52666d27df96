"""Measurements and counts on random covariates."""

from simstudy.core.batched import Batched
from simstudy.core.options import Count, NonNegative, Positive, Real
from simstudy.core.sample import Samples
from simstudy.core.streams import Streams
from simstudy.models.covariates import Coefficients, Correlation, Covariates, random_design
from simstudy.models.response import Errors, with_counts, with_measurements


@Batched
def linear(
    streams: Streams,
    n: Count,
    beta: Coefficients | None = None,
    p: Count | None = None,
    covariates: Covariates = "normal",
    scale: Positive = 1.0,
    df: Positive = 3.0,
    intercept: bool = True,
    correlation: Correlation = 0.0,
    errors: Errors = "normal",
    sigma: NonNegative = 1.0,
    error_df: Positive = 3.0,
    heteroscedasticity: Real = 0.0,
) -> Samples:
    """Linear regression on random covariates, drawn anew for every sample.

    y = x'beta + sigma exp(heteroscedasticity x1) e, with independent errors e. With one value in
    `beta` there are no covariates, and it is a location model.

    Args:
        n, beta, p, covariates, scale, df, intercept, correlation: As for `logistic`. So `scale`
            and `df` are those of the covariates, not of the errors.
        errors: The law of e: "normal", which is standard; "t", Student's, not rescaled, which is
            Cauchy at `error_df` 1; or "skewed", a chi-square with mean 0 and variance 1, which is
            exponential at `error_df` 2.
        sigma: Multiplies the errors.
        error_df: Degrees of freedom of the t and the chi-square.
        heteroscedasticity: How much the log of the errors' spread rises with the first covariate.

    Example:
        >>> import simstudy
        >>> from simstudy.models import linear
        >>> model = linear(n=30, beta=[1, 2], errors="t")
        >>> sample = simstudy.replay(simstudy.Study(model=model, estimators=["ols"]), 0).sample
        >>> sample.x.shape, sample.names
        ((30, 2), ('intercept', 'x1'))
    """
    design = random_design(streams, n, beta, p, covariates, scale, df, intercept, correlation)
    return with_measurements(design, errors, sigma, error_df, heteroscedasticity)


@Batched
def poisson(
    streams: Streams,
    n: Count,
    beta: Coefficients | None = None,
    p: Count | None = None,
    covariates: Covariates = "normal",
    scale: Positive = 1.0,
    df: Positive = 3.0,
    intercept: bool = True,
    correlation: Correlation = 0.0,
    overdispersion: NonNegative = 0.0,
) -> Samples:
    """Poisson regression on random covariates, drawn anew for every sample.

    The counts have the mean m = exp(x'beta).

    Args:
        n, beta, p, covariates, scale, df, intercept, correlation: As for `logistic`.
        overdispersion: Above 0, the counts are negative binomial, with the same mean and the
            variance m + overdispersion m^2.

    Example:
        >>> import simstudy
        >>> from simstudy.models import poisson
        >>> model = poisson(n=30, beta=[1, 0.5], overdispersion=0.4)
        >>> study = simstudy.Study(model=model, estimators=["poisson_ml"])
        >>> bool((simstudy.replay(study, 0).sample.y % 1 == 0).all())
        True
    """
    design = random_design(streams, n, beta, p, covariates, scale, df, intercept, correlation)
    return with_counts(design, overdispersion)
