"""Tables and plots of measures with several values, and of fits that hold no estimate."""

import numpy as np
import pytest
import toys

import simstudy
from simstudy import Fit
from simstudy.report import plots
from simstudy.report.choice import suitable_plots

QUANTILES = {"quantile": {"of": "statistic", "prob": [0.5, 0.9, 0.95]}}


def total(sample):
    return Fit(statistic=sample.y.sum())


def sign(sample):
    return Fit(reject=sample.y[0] > 1, extra={"side": "up" if sample.y[0] > 0 else "down"})


def ends(fits):
    return {"low": fits.estimate.min(), "high": fits.estimate.max()}


def headings(results):
    return [cell.strip() for cell in results.table("markdown").splitlines()[2].split("|")[1:-1]]


def test_critical_values_have_a_column_and_a_line_for_each_probability(run):
    results = run(toys.study(estimators=[total], design={"n": [4, 8, 16]}, measures=QUANTILES))
    assert headings(results) == ["n", "quantile, 0.5", "quantile, 0.9", "quantile, 0.95"]
    assert r"\multicolumn{3}{c}{quantile of the statistic}" in results.table("latex")
    assert suitable_plots(results) == [{"_target_": "lines", "measure": "quantile", "x": "n"}]
    for x, by in (("n", "prob"), ("prob", "estimator")):
        (ax,) = results.plot("lines", x=x, where={"n": 4} if x == "prob" else None).axes
        rows = results.summary.query("n == 4") if x == "prob" else results.summary
        expected = [own[[x, "value"]].to_numpy().tolist() for _, own in rows.groupby(by)]
        assert [line.get_xydata().tolist() for line in ax.lines] == expected


def test_parts_go_under_their_measure_unless_the_layout_places_them(run):
    results = run(toys.study(measures=["bias", ends], reps=5))
    assert headings(results) == ["n", "estimator", "bias", "ends, low", "ends, high"]
    assert "| part |" in results.table("markdown", rows=["estimator", "part"])


def test_shares_are_stacked_and_fits_without_estimates_break_no_plot(run):
    measures = {"share": {"of": "side"}, "power": {}}
    methods, design = [sign, total], {"n": 3, "mu": [0, 1]}
    results = run(toys.study(estimators=methods, design=design, measures=measures))
    assert suitable_plots(results)[0] == {"_target_": "stacked_bars", "measure": "share"}
    down, up = results.plot("stacked_bars", where={"estimator": "sign"}).axes[0].containers
    shares = results.summary.query("side == 'down' and estimator == 'sign'")["value"].tolist()
    assert [bar.get_width() for bar in down] == [bar.get_x() for bar in up] == shares
    assert [bar.get_x() + bar.get_width() for bar in up] == pytest.approx([1, 1])
    for kind in set(plots.__all__) - {"printed", "tradeoff", "worst_case"}:
        assert results.plot(kind).get_label()
    with pytest.raises(simstudy.StudyError, match="share"):
        results.plot("stacked_bars", measure="power")


def test_a_thousand_hypotheses_make_a_short_report(run):
    def model(rng):
        truth = 3.0 * (np.arange(1000) < 50)
        return simstudy.Sample(y=rng.normal(truth), truth=truth)

    methods = {"z": lambda sample: Fit(sample.y, reject=sample.y > 3)}
    measures = ["fdr", "average_power"]
    results = run(toys.study(model=model, design={}, estimators=methods, measures=measures))
    assert [plot["measure"] for plot in suitable_plots(results)] == measures
    results.record.plots = []
    assert len(results.report().read_text("utf-8")) < 10_000


def test_a_table_for_print_spells_out_the_measures_in_its_notes(run):
    def model(rng, mu):
        return simstudy.Sample(y=rng.normal(mu, size=4), truth=mu)

    settings = {"design": {"mu": [0, 1]}, "measures": ["size_adjusted_power"], "common": ["mu"]}
    results = run(toys.study(model=model, estimators=[total], **settings))
    assert "values for size_adjusted_power are" in results.table("markdown").replace("\\", "")
    for text in (results.table("latex", notes=True), results._repr_html_()):
        assert "values for size-adjusted power are" in text
        assert "differ only in mu use common random numbers" in text
