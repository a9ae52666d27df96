"""Time per fit against R, statsmodels and scikit-learn, on the same samples."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import statsmodels.api as sm
from sklearn.covariance import MinCovDet

from benchmarks.timing import check, has_r, run_r, timed
from simstudy import estimators, models
from simstudy.core.sample import Samples
from simstudy.core.streams import Streams
from simstudy.estimators.scatter.distances import Scatter, _mcd

Peer = tuple[str, float, np.ndarray]  # its name, its seconds a fit, and its answers
_ESTIMATORS = {
    "ml": estimators.ml,
    "ch": estimators.croux_haesbroeck,
    "ksc": estimators.schweppe,
    "firth": estimators.firth,
    "mqle": estimators.mqle,
}
_R_NAMES = {
    "ml": "glm.fit",
    "ch": "BYlogreg",
    "ksc": "glmRob cubif",
    "firth": "brglmFit",
    "mqle": "glmrob",
    "mcd": "covMcd",
}
# The largest median gap allowed, in standard errors. cubif is a variant of the estimator that
# fixes its clipping from the covariates alone, so it agrees only statistically.
_ALLOWED_GAP = {"ml": 1e-4, "ch": 0.02, "ksc": 0.25, "firth": 1e-4, "mqle": 1e-3}


def _determinants(z: np.ndarray, subsets: np.ndarray) -> np.ndarray:
    pairs = zip(z, subsets, strict=True)
    return np.array([np.linalg.det(np.atleast_2d(np.cov(a[:, s], bias=True))) for a, s in pairs])


def _peers(method: str, samples: Samples, count: int) -> Iterator[Peer]:
    x, y = samples.x[:count], samples.y[:count]
    if has_r():
        with TemporaryDirectory() as folder:
            x.tofile(Path(folder, "x"))
            y.tofile(Path(folder, "y"))
            run_r("fits.R", method, folder, x.shape[2], x.shape[1], count)
            seconds, *answers = np.fromfile(Path(folder, "results"))
        yield _R_NAMES[method], seconds / count, np.reshape(answers, (count, -1))
    if method == "ml":
        pairs = list(zip(x, y, strict=True))
        seconds, fits = timed(lambda: [sm.Logit(b, a.T).fit(disp=0).params for a, b in pairs], 3)
        yield "statsmodels", seconds / count, np.array(fits)


def _compare_fits(
    method: str, samples: Samples, count: int
) -> Iterator[tuple[str, float, float, str]]:
    def ours() -> tuple[float, object]:
        # `replace` forgets the shared ML start, so that it is timed too.
        return timed(lambda: _ESTIMATORS[method].function(replace(samples)), 30)

    before, fits = ours()
    for name, theirs, answers in _peers(method, samples, count):
        gap = np.nanmedian((np.abs(fits.estimate[:count] - answers) / fits.se[:count]).max(axis=1))
        check(gap < _ALLOWED_GAP[method], f"{name} differs by {gap:.2g} standard errors")
        yield name, min(before, ours()[0]) / len(samples), theirs, f"median gap {gap:.1g} SE"


def _compare_mcd(samples: Samples, count: int) -> Iterator[tuple[str, float, float, str]]:
    z = np.ascontiguousarray(samples.x[:count, 1:])
    _, q, n = z.shape
    streams, h = samples.streams.take(range(count)), (n + q + 1) // 2
    peers = [(*peer, 50) for peer in _peers("mcd", samples, count)]
    model = MinCovDet(support_fraction=(h + 0.5) / n, random_state=0)
    seconds, subsets = timed(lambda: [model.fit(sample.T).raw_support_ for sample in z[:20]], 2)
    # scikit-learn fixes its starts: 30 up to 500 rows, and 500 on parts of the data beyond.
    peers.append(
        ("scikit-learn", seconds / 20, _determinants(z[:20], subsets), 30 if n <= 500 else 500)
    )
    for name, theirs, answers, starts in peers:
        scatter = Scatter(starts=starts)
        seconds, _ = timed(lambda scatter=scatter: _mcd(z, streams, scatter), 7)
        ours = _determinants(z, _mcd(z, streams, replace(scatter, reweight=False))[0])
        ratio = np.exp(np.log(ours[: len(answers)] / answers.ravel()).mean())
        check(ratio < 1.02, f"{name} reaches lower determinants: {ratio:.3f}")
        yield name, seconds / count, theirs, f"determinant ratio {ratio:.3f}"


def main() -> None:
    print("method      n  p  peer           ours (us)  peer (us)  ratio  agreement")
    for method in (*_ESTIMATORS, "mcd"):
        for n in (100, 1000):
            for p in (2, 5):
                beta = (0.0, 1.0, *[0.0] * (p - 2))
                samples = models.logistic.function(
                    Streams("benchmark", range(50_000 // n)), n, beta
                )
                count = len(samples) if method == "ml" else 50
                rows = (
                    _compare_mcd(samples, count)
                    if method == "mcd"
                    else _compare_fits(method, samples, count)
                )
                for name, ours, theirs, agreement in rows:
                    times = f"{1e6 * ours:>10.1f} {1e6 * theirs:>10.0f} {theirs / ours:>6.0f}"
                    print(f"{method:<7} {n:>5} {p:>2}  {name:<13} {times}  {agreement}", flush=True)
