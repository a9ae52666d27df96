"""A run's plots as PNG and PDF files, each drawn only if no file already shows it."""

import gc
import io
import json
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from glob import escape
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from simstudy.core.errors import StudyError
from simstudy.core.messages import series
from simstudy.report import plots
from simstudy.report.canvas import load_matplotlib, render
from simstudy.report.choice import suitable_plots
from simstudy.report.excerpt import Excerpt
from simstudy.report.finished_run import FinishedRun
from simstudy.report.forks import share_out
from simstudy.store.files import safe_name, write_atomically

_FOLDER, _NAMES = "plots", "[0-9]*_*"
_STAMP = "simstudy"  # the PNG's text field that says what it and its PDF show
_RECENT_FOLDERS = 3
_NO_GLYPH = r"Glyph (\d+) .*missing from"


class SavedFigure(NamedTuple):
    """There are no files for one that could not be drawn, and the caption says why."""

    name: str
    caption: str
    files: dict[str, bytes]  # by suffix


def _stamp(key: str, caption: str, pdf: bytes) -> dict[str, str]:
    return {_STAMP: json.dumps([key, caption, sha256(pdf).hexdigest()])}


def _stamped(path: Path) -> tuple[str, str, dict[str, bytes]] | None:
    """The key, caption and files of a PNG of ours, if it and its PDF are whole."""
    from PIL import Image

    try:
        files = {"png": path.read_bytes(), "pdf": path.with_suffix(".pdf").read_bytes()}
        with Image.open(io.BytesIO(files["png"]), formats=["PNG"]) as image:
            key, caption, pdf_hash = json.loads(image.info[_STAMP])
            image.verify()
    except (OSError, SyntaxError, KeyError, ValueError):  # Pillow's ways to say "damaged"
        return None
    return (key, caption, files) if pdf_hash == sha256(files["pdf"]).hexdigest() else None


def _earlier_folders(folder: Path) -> list[Path]:
    """An edit to a study in Python gives it a new folder, with the same name up to the hash."""
    stem, _, _ = folder.name.rpartition("-")
    with suppress(OSError):
        others = set(folder.parent.glob(f"{escape(stem)}-*/{_FOLDER}")) - {folder / _FOLDER}
        return sorted(others, key=lambda path: path.stat().st_mtime)[-_RECENT_FOLDERS:]
    return []


@contextmanager
def _noting_glyphs() -> Iterator[Callable[[], str]]:
    """One sentence for a caption, in place of matplotlib's many warnings of missing letters."""
    missing: dict[str, None] = {}
    show = warnings.showwarning

    def note(message: Warning | str, *details: Any) -> None:
        if found := re.match(_NO_GLYPH, str(message)):
            missing[chr(int(found[1]))] = None
        else:
            show(message, *details)

    def sentence() -> str:
        advice = "set matplotlib's font.family to one that has them"
        return f" The plot's font lacks {series(missing)}: {advice}." if missing else ""

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _NO_GLYPH)
        warnings.showwarning = note  # type: ignore[assignment]
        yield sentence


class _Wanted:
    """One of the report's figures. Only a built-in kind has a key, as others may read anything."""

    def __init__(self, results: FinishedRun, number: int, spec: dict[str, Any]) -> None:
        self._options = dict(spec)
        self._kind = self._options.pop("_target_")
        module, _, function = self._kind.rpartition(".")
        self.name = safe_name(f"{number}_{function}")
        self.saved: SavedFigure | None = None
        self._source, self.key = results, ""
        if not module or module.startswith(plots.__name__):
            self._source = Excerpt(results, {**spec, "_target_": function})
            self.key = self._source.key()

    def draw(self) -> SavedFigure:
        try:
            figure = plots.draw_plot(self._source, self._kind, self._options)
        except StudyError as error:
            return SavedFigure(self.name, f"Not drawn: {error}", {})
        caption = str(figure.get_label())
        with _noting_glyphs() as lacking:
            files = render(figure, lambda pdf: _stamp(self.key, caption + lacking(), pdf))
        return self._save(caption + lacking(), files)

    def take(self, path: Path, caption: str, files: dict[str, bytes]) -> None:
        """Use the files that were found at `path`."""
        in_place = path == self._path("png")
        self.saved = (
            SavedFigure(self.name, caption, files) if in_place else self._save(caption, files)
        )

    def _path(self, suffix: str) -> Path:
        return self._source.folder / _FOLDER / f"{self.name}.{suffix}"

    def _save(self, caption: str, files: dict[str, bytes]) -> SavedFigure:
        for suffix, content in files.items():
            write_atomically(self._path(suffix), content)
        return SavedFigure(self.name, caption, files)


@contextmanager
def _no_collections() -> Iterator[None]:
    """Matplotlib makes so many objects that looking for garbage takes a fifth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _wanted(results: FinishedRun) -> list[_Wanted]:
    specs = suitable_plots(results) if results.record.plots is None else results.record.plots
    wanted = [_Wanted(results, number, spec) for number, spec in enumerate(specs, 1)]
    folders = [*_earlier_folders(results.folder), results.folder / _FOLDER] if wanted else []
    paths = [path for folder in folders for path in folder.glob(f"{_NAMES}.png")]
    found = {stamped[0]: (path, *stamped[1:]) for path in paths if (stamped := _stamped(path))}
    for figure in wanted:
        if figure.key and figure.key in found:
            figure.take(*found[figure.key])
    return wanted


@_no_collections()
def draw_side_by_side(results: FinishedRun, jobs: int) -> None:
    """Draw ahead, in up to `jobs` processes, what `save_figures` would draw one by one."""
    if jobs > 1:
        # The plots of single fits come last and take longest, so they are begun first.
        chores = [one.draw for one in reversed(_wanted(results)) if one.key and not one.saved]
        if len(chores) > 1:
            load_matplotlib()
            share_out(chores, jobs)


@_no_collections()
def save_figures(results: FinishedRun) -> list[SavedFigure]:
    """Bring the run's plots up to date, and remove those that it no longer has."""
    figures = [figure.saved or figure.draw() for figure in _wanted(results)]
    current = {figure.name for figure in figures if figure.files}
    for path in (results.folder / _FOLDER).glob(f"{_NAMES}.p[nd][gf]"):
        if path.stem not in current:
            with suppress(OSError):
                path.unlink()
    return figures
