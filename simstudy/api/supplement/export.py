"""One archive of some runs, with the code, data and versions that made them."""

import io
import os
import shlex
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from hashlib import sha256
from pathlib import Path
from platform import python_version

import msgspec
import numpy as np

from simstudy import __version__
from simstudy.api.folder import tables_of, write_report_if_stale
from simstudy.api.lookup import load
from simstudy.api.results import Results
from simstudy.api.supplement.manifest import MANIFEST_FILE, ArchivedRun, Manifest, readme
from simstudy.api.supplement.rerun import Outcome, rerun
from simstudy.core.errors import StudyError
from simstudy.core.messages import say
from simstudy.core.shell import typed, words_of
from simstudy.store.files import write_atomically
from simstudy.store.folders import is_run, is_store, runs_root
from simstudy.store.record import RECORD_FILE, REPORT_FILE, Record
from simstudy.store.store import Store, copy_in

Content = Path | bytes


def _with_jobs(results: Results) -> Iterator[Results]:
    """A sweep is verified through its jobs."""
    yield results
    if len(commands := results.record.command.splitlines()) > 1:
        records = runs_root(results.folder).rglob(RECORD_FILE)
        jobs = {Record.read(path.parent).command: path.parent for path in records}
        for command in commands:
            if command not in jobs:
                raise StudyError(f"a job of {results.folder.name} is not found; run: {command}")
            yield load(jobs[command])


def _command(results: Results, given: str | None) -> list[str]:
    record = results.record
    if record.estimates or "\n" in record.command:
        return []
    if record.format <= 3:
        raise StudyError(f"{results.folder.name} is of an earlier release. Run it again first")
    if record.command:
        return words_of(record.command)[1:]
    if given:
        words = words_of(given)
        return words[1:] if Path(words[0]).name.startswith("python") else words
    if not record.script:
        raise StudyError(
            f"no script is known to have run {results.folder.name}. Run it from one, or name its "
            "script or notebook: --command study.ipynb"
        )
    return [record.script]


def _working_folder(runs: Sequence[Results]) -> Path:
    """This one, unless the runs lie in another project."""
    folder = runs[0].folder
    places = [Path.cwd()] if folder.is_relative_to(Path.cwd()) else []
    places += [runs_root(folder).parent, *folder.parents, Path.cwd()]
    scripts = [Path(each.record.script).expanduser() for each in runs if not each.record.command]
    with_scripts = (place for place in places if all((place / s).exists() for s in scripts))
    return next(with_scripts, places[0]).resolve()


def _checked(command: list[str], runs: list[Results], working: Path) -> Outcome:
    """Running it shows which files it needs, and that they still give these results."""
    say(f"Running {typed(['python', *command])}, to see what it uses.")
    store = (
        [f"runs='{runs_root(runs[0].folder).as_posix()}'"]
        if command[:2] == ["-m", "simstudy"]
        else []
    )
    outcome = rerun(command + store, [each.folder for each in runs], working)
    for name in (each.folder.name for each in runs if each.folder.name not in outcome.recomputed):
        raise StudyError(
            f"{typed(['python', *command])} no longer makes the study in {name}. Run it again and "
            "export its new folder; if it takes arguments, give them by --command"
            + f"\n{outcome.output}".rstrip()
        )
    if outcome.differences:
        lines = ["the code does not give these results; run it again.", *outcome.differences]
        raise StudyError("\n".join(lines))
    return outcome


def _is_source(path: Path, working: Path) -> bool:
    """Hidden files hold credentials and caches. Runs are taken only if they are named."""
    own = (
        path.relative_to(os.path.commonpath([path, working]))
        if path.drive == working.drive
        else path
    )
    is_hidden = any(part.startswith(".") or part == "__pycache__" for part in own.parts)
    is_output = any(
        is_store(place) or (is_run(place) and place != working) for place in path.parents[:3]
    )
    return path.is_file() and not is_hidden and not is_output


def _used_by_fits(results: Results, working: Path) -> Iterator[Path]:
    store = Store(runs_root(results.folder), results.folder)
    for entry in {entry for file in results.record.pins for entry in store.header(file).used}:
        if entry.startswith("file "):
            yield working / Path(entry.removeprefix("file ")).expanduser()


def _placed(files: set[Path], working: Path) -> tuple[Path, dict[Path, str]]:
    """The folder that the archive stands for, and each file's name in it."""
    above = [place for place in working.parents if not Path.home().is_relative_to(place)][:2]
    homes = (
        next((p for p in (working, *above) if file.is_relative_to(p)), working) for file in files
    )
    root = min(homes, key=lambda place: len(place.parts), default=working)
    others = sorted({file.parent for file in files if not file.is_relative_to(root)})
    return root, {
        file: f"outside/{others.index(file.parent) + 1}/{file.name}"
        if file.parent in others
        else file.relative_to(root).as_posix()
        for file in sorted(files)
    }


def _files_of(results: Results) -> dict[str, Content]:
    """What simstudy wrote into its folder, and nothing else."""
    record, folder = results.record, results.folder
    write_report_if_stale(results)
    store = Store(runs_root(folder), folder)
    files: dict[str, Content] = {name: text.encode() for name, text in tables_of(results).items()}
    files |= {copy_in(Path(), file).as_posix(): store.path(file) for file in record.pins}
    page = (folder / REPORT_FILE).read_text("utf-8")
    for path in folder.glob("plots/*"):
        if f'href="plots/{path.name}"' in page:
            files[f"plots/{path.name}"] = path
    return files | {
        name: folder / name for name in (RECORD_FILE, REPORT_FILE, record.estimates) if name
    }


def _described(results: Results, folder: str, command: list[str]) -> ArchivedRun:
    record, store = results.record, Store(runs_root(results.folder), results.folder)
    calls = (cell.of_call(call).first for cell in results.cells() for call in cell.calls)
    counts = [(len(fits), 0 if fits.seconds is None else np.nansum(fits.seconds)) for fits in calls]
    fits, seconds = np.sum(counts, axis=0)
    machines = sorted({store.header(file).machine for file in record.pins} - {""})
    return ArchivedRun(
        folder, " ".join(record.title.split()), command, int(fits), float(seconds), machines
    )


def _zipped(contents: dict[str, Content], manifest: Manifest) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in contents.items():
            data = content.read_bytes() if isinstance(content, Path) else content
            manifest.files[name] = sha256(data).hexdigest()
            archive.writestr(name, data)
        archive.writestr(MANIFEST_FILE, msgspec.json.format(msgspec.json.encode(manifest)))
    return buffer.getvalue()


def export(names: Sequence[str], target: Path, command: str | None = None) -> str:
    """`names` are runs' folders, and any further files. Returns a list of what was taken."""
    files = {Path(name).resolve() for name in names if Path(name).is_file()}
    loaded = (job for name in names if not Path(name).is_file() for job in _with_jobs(load(name)))
    runs = list({each.folder: each for each in loaded}.values())
    if not runs or len({each.folder.name for each in runs}) < len(runs):
        raise StudyError(
            "name runs of different names: simstudy export runs/main --to supplement.zip"
        )
    if target.exists() and not (
        zipfile.is_zipfile(target) and zipfile.Path(target, MANIFEST_FILE).exists()
    ):
        raise StudyError(f"{target} exists, and is no earlier export; name another file")
    working, commands, by_command = (
        _working_folder(runs),
        [_command(each, command) for each in runs],
        defaultdict(list),
    )
    for results, words in zip(runs, commands, strict=True):
        by_command[tuple(words)].append(results)
    used, packages = (
        {path for each in runs for path in _used_by_fits(each, working)},
        dict[str, str](),
    )
    for own_words, own in by_command.items():
        if own_words:
            outcome = _checked(list(own_words), own, working)
            used |= set(map(Path, outcome.files))
            packages |= outcome.packages
    used = {Path(os.path.normpath(path)) for path in used}
    root, sources = _placed(files | {path for path in used if _is_source(path, working)}, working)
    inside = working.relative_to(root)
    contents: dict[str, Content] = {name: path for path, name in sources.items()}
    archived = []
    for results, words in zip(runs, commands, strict=True):
        folder = (inside / "runs" / results.folder.name).as_posix()
        contents |= {f"{folder}/{name}": content for name, content in _files_of(results).items()}
        if words and (
            script := sources.get(Path(os.path.normpath(working / Path(words[0]).expanduser())))
        ):
            words = [Path(os.path.relpath(script, inside)).as_posix(), *words[1:]]
        archived.append(_described(results, folder, words))
    versions = {"python": python_version(), "simstudy": __version__}
    manifest = Manifest(archived, inside.as_posix(), versions | packages, {})
    shown = [
        shlex.join(["python", *run.command])
        if run.command
        else each.record.command.replace("\n", "\n    ")
        for run, each in zip(archived, runs, strict=True)
    ]
    own_files = {
        "README.md": readme(manifest, shown, list(sources.values())),
        "requirements.txt": "".join(f"{name}=={version}\n" for name, version in packages.items()),
    }
    for name in (name for name in (*own_files, MANIFEST_FILE) if name in contents):
        raise StudyError(f"the archive has a {name} of its own; rename yours")
    write_atomically(
        target,
        _zipped(contents | {name: text.encode() for name, text in own_files.items()}, manifest),
    )
    lines = [
        *(f"{run.folder}/ ({run.fits:,} fits)" for run in archived),
        *sources.values(),
        *own_files,
        MANIFEST_FILE,
    ]
    left = sorted(
        path.name
        for path in used - sources.keys()
        if path.is_relative_to(working) and path.name.startswith(".") and path.is_file()
    )
    hidden = (
        [f"Hidden files are left out, unless they are named: {', '.join(left)}"] if left else []
    )
    return "\n".join([f"{target} has:", *(f"  {line}" for line in lines), *hidden])
