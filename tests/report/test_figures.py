import os
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import matplotlib
import psutil
import pytest
import toys

import simstudy
from simstudy.api.folder import write_report_if_stale
from simstudy.report import figures, fonts, forks
from simstudy.report.canvas import render

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
BIAS, RMSE = ({"_target_": "lollipop", "measure": name} for name in ("bias", "rmse"))


def study(**changes):
    return toys.study(**{"design": {"n": 5}, "plots": [BIAS], "reps": 10, **changes})


def files(results):
    return {path.name: path.read_bytes() for path in (results.folder / "plots").iterdir()}


@pytest.fixture
def drawn(monkeypatch):
    """The captions of the figures that this process renders."""
    captions = []

    def counted(figure, *others):
        captions.append(figure.get_label())
        return render(figure, *others)

    monkeypatch.setattr(figures, "render", counted)
    return captions


def test_an_edit_redraws_only_the_figures_that_it_changes(run, drawn):
    first = run(study(measures=["bias"]), report=True)
    edited = study(measures=["rmse", "bias"], plots=[BIAS, RMSE], title="New", table={"digits": 1})
    second = run(edited, report=True)
    assert second.folder != first.folder and [caption[:4] for caption in drawn] == ["Bias", "RMSE"]
    assert files(second)["1_lollipop.pdf"] == files(first)["1_lollipop.pdf"]
    assert drawn[0] in (second.folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "changes",
    [
        {"seed": 2},
        {"labels": {"mean": "Mean"}},
        {"measures": {"bias": {"scale": 10}}},
        {"measures": {"bias": {"goal": 0.1}}},
        {"plots": [BIAS | {"target": 1}]},
        {"estimators": {"mean": toys.mean, "jittered": partial(toys.jittered, spread=3)}},
    ],
)
def test_whatever_a_figure_shows_is_in_its_key(run, changes):
    one, other = (figures._wanted(run(study(**own)))[0] for own in ({}, changes))  # noqa: SLF001
    assert one.key != other.key


def test_other_fits_with_the_same_summary_and_another_style_are_redrawn(run, drawn):
    def shifted(sample, by):
        return simstudy.Fit(sample.y.mean() + by, p_value=0.5)

    table = Path("method.csv")
    for by in (0, 1):
        rows = [f"{rep},m,{rep + by},0.5" for rep in range(5)]
        table.write_text("\n".join(["rep,method,estimate,p_value", *rows]))
        results = simstudy.from_table(table, truth=0, measures=["power"], plots=["distribution"])
        run(
            study(estimators=[partial(shifted, by=by)], measures=["power"], plots=["distribution"]),
            report=True,
        )
    results.report()
    assert len(drawn) == 4
    with matplotlib.rc_context({"axes.facecolor": "pink"}):
        results.report()
    assert len(drawn) == 5


def test_missing_and_damaged_files_come_back(run):
    results = run(study(), report=True)
    whole, folder = files(results), results.folder / "plots"
    (folder / "1_lollipop.pdf").unlink()
    assert files(run(study(), report=True)) == whole
    for name, content in whole.items():
        (folder / name).write_bytes(content[:-99])
        results.report()
        assert files(results) == whole


@on_linux
def test_figures_drawn_side_by_side_are_those_drawn_in_turn(run):
    results = run(study(plots=[BIAS, RMSE, "printed"]))
    write_report_if_stale(results, jobs=1)
    in_turn, page = files(results), (results.folder / "report.html").read_text("utf-8")
    shutil.rmtree(results.folder / "plots")
    write_report_if_stale(results, jobs=3)
    assert files(results) == in_turn and len(in_turn) == 4 and "Not drawn" in page
    assert (results.folder / "report.html").read_text("utf-8") == page


@on_linux
def test_copies_take_chores_and_one_that_hangs_is_ended(monkeypatch):
    here = os.getpid()

    def chore():
        Path(f"{os.getpid()}.pid").touch()
        while os.getpid() != here or len(list(Path().glob("*.pid"))) < 2:
            time.sleep(0.01)

    monkeypatch.setattr(forks, "_PATIENCE_SECONDS", 0)
    forks.share_out([chore, chore], jobs=2)
    (copy,) = {int(path.stem) for path in Path().glob("*.pid")} - {here}
    with pytest.raises(ProcessLookupError):
        os.kill(copy, 0)


def test_the_small_font_changes_no_pixel(run, monkeypatch):
    labels = {"mean": "Łoś ≥ $5", "bias": "β × bias"}
    results = run(study(measures={"bias": {"scale": 1e-9}}, labels=labels))
    quick = render(results.plot("lollipop"))
    monkeypatch.setattr(fonts, "use_small_font", lambda figure: None)
    assert quick["png"] == render(results.plot("lollipop"))["png"]
    assert b"/Type3" not in quick["pdf"]


@on_linux
@pytest.mark.parametrize("is_called", [True, False])
def test_a_copy_that_stands_by_works_only_when_called_and_never_lingers(is_called):
    others = set(psutil.Process().children())
    with forks.standing_by(Path("ready").touch, Path("done").touch) as call:
        (copy,) = set(psutil.Process().children()) - others
        if is_called:
            call()
    assert Path("done").exists() == is_called and not copy.is_running()


@on_linux
def test_a_script_leaves_its_plots_to_such_a_copy():
    script = """
import sys, simstudy
study = simstudy.Study(
    model=lambda rng: simstudy.Sample(y=rng.normal(size=5), truth=0),
    estimators={"m": lambda s: s.y.mean()}, measures=["bias", "mse"], reps=9,
)
folder = simstudy.run(study, jobs=2).folder
print(len(list(folder.glob("plots/*"))), "matplotlib.figure" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"6", b"False"]


def test_letters_that_the_font_lacks_are_named_in_the_caption_and_not_warned_of(run, recwarn):
    results = run(toys.study(labels={"n": "漢字"}, plots=["lines"], reps=5))
    for _ in range(2):  # drawn, then kept
        (figure,) = figures.save_figures(results)
        assert figure.caption.count("font lacks 漢 and 字") == 1
    assert not [warning for warning in recwarn if "Glyph" in str(warning.message)]
