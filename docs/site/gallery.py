"""A page for each example, with the table and plots that running it gives."""

import re
import runpy
import shutil
import sys
from collections.abc import Iterator
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import simstudy

_LANGUAGES = {".py": "python", ".yaml": "yaml", ".tex": "latex"}
# A row of the tables in examples/README.md: the folder, then what the study is about.
_ROW = re.compile(r"^\| \[`(\w+)`\]\(\1\) \| (.*?) \|", re.MULTILINE)
_MOST_PLOTS = 4


def _study_in(folder: Path) -> simstudy.Study:
    if (script := folder / f"{folder.name}.py").exists():
        return runpy.run_path(str(script))["study"]
    return simstudy.experiment(str(next(folder.rglob("*.yaml"))), config_dir=folder)


def _results(folder: Path, runs: Path, reps: int | None) -> simstudy.Results:
    with chdir(folder):
        study = _study_in(folder)
        study = replace(study, reps=min(study.reps, reps or study.reps))
        return simstudy.run(study, runs=runs, quiet=True)


def _outcome(folder: Path, pages: Path, runs: Path, reps: int | None) -> Iterator[str]:
    try:
        results = _results(folder, runs, reps)
    except ModuleNotFoundError as error:
        if error.name != "rpy2":  # the one need that `make docs` cannot install
            raise
        print(f"{folder.name} is shown without its results, for want of rpy2.", file=sys.stderr)
        yield "This site was built without R, so the study's results are not shown."
        return
    shutil.copytree(results.folder / "plots", pages / folder.name)
    shutil.copy(results.folder / "report.html", pages / folder.name)
    yield "## Results"
    yield re.sub(r"(?m)^#+ (.*)", r"**\1**", results.table("markdown"))
    for plot in sorted((pages / folder.name).glob("*.png"))[:_MOST_PLOTS]:
        yield f"![{plot.stem.replace('_', ' ')}]({folder.name}/{plot.name})"
    yield f"[The whole report]({folder.name}/report.html) has the rest."


def _code(folder: Path) -> Iterator[str]:
    yield "## Code"
    for path in sorted(path for path in folder.rglob("*") if path.suffix in _LANGUAGES):
        if "runs" not in path.relative_to(folder).parts:
            yield f"`{path.relative_to(folder)}`:"
            yield f"```{_LANGUAGES[path.suffix]}\n{path.read_text('utf-8')}```"


def write_gallery(examples: Path, pages: Path, runs: Path, reps: int | None) -> None:
    """The fits stay in `runs`, so that a later build computes only what has changed."""
    pages.mkdir()
    listing = (examples / "README.md").read_text("utf-8")
    subjects = dict(_ROW.findall(listing))
    for name, subject in subjects.items():
        parts = [f"# {name}", f"{subject}.", *_outcome(examples / name, pages, runs, reps)]
        (pages / f"{name}.md").write_text("\n\n".join([*parts, *_code(examples / name)]), "utf-8")
        listing = listing.replace(f"]({name})", f"]({name}.md)")
    contents = "\n".join(["```{toctree}", ":hidden:", "", *subjects, "```"])
    (pages / "README.md").write_text(f"{listing}\n{contents}\n", "utf-8")
