"""A run's plots as PNG and PDF files, each drawn only if no file already shows it."""

import io
import json
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from glob import escape
from hashlib import sha256
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from simstudy.core.errors import StudyError
from simstudy.core.messages import series
from simstudy.core.steps import as_mapping
from simstudy.report import plots
from simstudy.report.canvas import load_matplotlib, render
from simstudy.report.choice import suitable_plots
from simstudy.report.finished_run import Excerpt, FinishedRun, is_built_in_plot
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


class _Stamp(NamedTuple):
    """What a PNG of ours says of itself and of its PDF.

    Attributes:
        key: Of all that the picture shows; for a user's plot, of the results alone.
        name: The one that it was saved under, if it is of a built-in kind.
    """

    key: str
    caption: str
    pdf_hash: str
    name: str = ""


def _files(path: Path) -> dict[str, bytes]:
    return {"png": path.read_bytes(), "pdf": path.with_suffix(".pdf").read_bytes()}


def _stamp_of(path: Path) -> _Stamp | None:
    """That of a PNG of ours, if it and its PDF are whole."""
    from PIL import Image

    try:
        files = _files(path)
        with Image.open(io.BytesIO(files["png"]), formats=["PNG"]) as image:
            stamp = _Stamp(*json.loads(image.info[_STAMP]))
            image.verify()
    except (
        OSError,
        SyntaxError,
        KeyError,
        TypeError,
        ValueError,
    ):  # Pillow's ways to say "damaged"
        return None
    return stamp if stamp.pdf_hash == sha256(files["pdf"]).hexdigest() else None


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
    """One of the report's figures.

    A built-in kind is drawn from the record. A user's is drawn only from `held`, the function that
    a run still has; without that, the files that the run left are shown.
    """

    def __init__(self, results: FinishedRun, number: int, spec: dict[str, Any], held: Any) -> None:
        function = str(spec.get("_target_")).rpartition(".")[2]
        self.name, self.is_built_in = safe_name(f"{number}_{function}"), is_built_in_plot(spec)
        self.saved: SavedFigure | None = None
        if self.is_built_in:
            self._spec = {**spec, "_target_": function}
            self._source: FinishedRun = Excerpt(results, self._spec)
            self.key = self._source.key()
        else:
            self._source, self._spec = results, held and as_mapping(held, "plots")
            numbers = json.dumps([results.record.pins, results.record.summary], default=str)
            self.key = sha256(numbers.encode()).hexdigest()

    def draw(self) -> SavedFigure:
        if not self._spec:
            return self._as_left()
        options = dict(self._spec)
        try:
            figure = plots.draw_plot(self._source, options.pop("_target_"), options)
        except StudyError as error:
            return SavedFigure(self.name, f"Not drawn: {error}", {})
        caption, name = str(figure.get_label()), self.name if self.is_built_in else ""

        def stamp(pdf: bytes) -> dict[str, str]:
            return {
                _STAMP: json.dumps([self.key, caption + lacking(), sha256(pdf).hexdigest(), name])
            }

        with _noting_glyphs() as lacking:
            files = render(figure, stamp)
        return self._save(caption + lacking(), files)

    def _as_left(self) -> SavedFigure:
        """Up to format 3, nothing but its name says which results a user's figure shows."""
        stamp = _stamp_of(self._path("png")) or _Stamp("", "", "")
        if stamp.key == self.key or self._source.record.format <= 3:
            with suppress(OSError):
                return SavedFigure(self.name, stamp.caption, _files(self._path("png")))
        why = "is a function of the study's own, which only running the study can draw"
        return SavedFigure(self.name, f"Not drawn: {self.name.partition('_')[2]} {why}.", {})

    def take(self, path: Path, caption: str) -> None:
        """Use the files that were found at `path`."""
        self.saved = SavedFigure(self.name, caption, _files(path))
        if path != self._path("png"):
            self._save(caption, self.saved.files)

    def _path(self, suffix: str) -> Path:
        return self._source.report_folder / _FOLDER / f"{self.name}.{suffix}"

    def _save(self, caption: str, files: dict[str, bytes]) -> SavedFigure:
        for suffix, content in files.items():
            write_atomically(self._path(suffix), content)
        return SavedFigure(self.name, caption, files)


def _wanted(results: FinishedRun, held: Sequence[Any] | None = None) -> list[_Wanted]:
    specs = suitable_plots(results) if results.record.plots is None else results.record.plots
    pairs = enumerate(zip_longest(specs, held or ()), 1)
    wanted = [_Wanted(results, number, spec, own) for number, (spec, own) in pairs]
    folders = [*_earlier_folders(results.folder), results.report_folder / _FOLDER] if wanted else []
    stamps = {path: _stamp_of(path) for folder in folders for path in folder.glob(f"{_NAMES}.png")}
    found = {(own.key, own.name): (path, own.caption) for path, own in stamps.items() if own}
    for figure in wanted:
        if (figure.key, figure.name) in found:
            figure.take(*found[figure.key, figure.name])
    return wanted


def draw_side_by_side(results: FinishedRun, jobs: int) -> None:
    """Draw ahead, in up to `jobs` processes, what `save_figures` would draw one by one."""
    if jobs > 1:
        # The plots of single fits come last and take longest, so they are begun first.
        drawings = [
            one.draw for one in reversed(_wanted(results)) if one.is_built_in and not one.saved
        ]
        if len(drawings) > 1:
            load_matplotlib()
            share_out(drawings, jobs)


def save_figures(results: FinishedRun, held: Sequence[Any] | None = None) -> list[SavedFigure]:
    """Bring the run's plots up to date, and remove the built-in ones that it no longer has."""
    figures = [figure.saved or figure.draw() for figure in _wanted(results, held)]
    current = {figure.name for figure in figures if figure.files}
    for path in (results.report_folder / _FOLDER).glob(f"{_NAMES}.png"):
        if path.stem not in current and (stamp := _stamp_of(path)) and stamp.name == path.stem:
            with suppress(OSError):
                path.with_suffix(".pdf").unlink()
                path.unlink()
    return figures
