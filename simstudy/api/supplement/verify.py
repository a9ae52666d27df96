"""A referee's check of an archive: its files, a sample of its fits, and its tables."""

import shutil
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from hashlib import sha256
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import NamedTuple

import msgspec

from simstudy import __version__
from simstudy.api.folder import tables_of
from simstudy.api.lookup import load
from simstudy.api.supplement.manifest import MANIFEST_FILE, Manifest
from simstudy.api.supplement.rerun import rerun, summary_differences
from simstudy.core.errors import StudyError
from simstudy.core.messages import say
from simstudy.core.shell import typed


class Verification(NamedTuple):
    """Other versions may explain a difference, but are none themselves."""

    checked: list[str]
    versions: list[str]
    differences: list[str]

    def __str__(self) -> str:
        lines = list(self.checked)
        for heading, own in ("Other versions", self.versions), ("Differences", self.differences):
            lines += [f"{heading}:", *(f"  {line}" for line in own)] if own else []
        return "\n".join([*lines, "Not verified." if self.differences else "Verified."])


def _manifest(folder: Path) -> Manifest:
    try:
        manifest = msgspec.json.decode((folder / MANIFEST_FILE).read_bytes(), type=Manifest)
    except (OSError, msgspec.MsgspecError):
        raise StudyError(
            f"there is no readable {MANIFEST_FILE}; name what simstudy export made"
        ) from None
    for name in (manifest.working, *manifest.files, *(run.folder for run in manifest.runs)):
        if Path(name).anchor or ".." in Path(name).parts:
            raise StudyError(f"{MANIFEST_FILE} names a file outside the archive: {name}")
    return manifest


def _other_versions(manifest: Manifest) -> Iterator[str]:
    for name, theirs in manifest.versions.items():
        try:
            ours = {"python": python_version(), "simstudy": __version__}.get(
                name
            ) or metadata.version(name)
        except metadata.PackageNotFoundError:
            ours = "not installed"
        if ours != theirs:
            yield f"{name} was {theirs}, and here is {ours}"


def _copied(folder: Path, copy: Path, manifest: Manifest) -> Iterator[str]:
    """The code runs on a copy of the listed files, so it cannot alter them or lean on others."""
    for name, expected in manifest.files.items():
        if not (folder / name).is_file():
            yield f"{name} is missing"
            continue
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(folder / name, copy / name)
        if sha256((copy / name).read_bytes()).hexdigest() != expected:
            yield f"{name} has been altered"


def _table_differences(folder: Path, is_made_by_code: bool) -> Iterator[str]:
    try:
        results = load(folder)
        for name, text in tables_of(results).items():
            if not (folder / name).is_file() or (folder / name).read_bytes() != text.encode():
                yield f"{folder.name}: {name} is not what its results give"
        if not is_made_by_code:
            yield from summary_differences(results)
    except StudyError as error:
        yield f"{folder.name}: {error}"


def _import_path(copy: Path, manifest: Manifest) -> list[Path]:
    """The folders of the author's modules, which their own Python may have been told of."""
    folders = {(copy / name).parent for name in manifest.files if name.endswith(".py")}
    tops = (
        next(f for f in (each, *each.parents) if not (f / "__init__.py").exists())
        for each in folders
    )
    return sorted(set(tops))


def _verified(folder: Path, copy: Path) -> Verification:
    manifest = _manifest(folder)
    found = Verification([], list(_other_versions(manifest)), list(_copied(folder, copy, manifest)))
    by_command = defaultdict(list)
    for run in manifest.runs:
        found.differences.extend(_table_differences(copy / run.folder, bool(run.command)))
        by_command[tuple(run.command)].append(copy / run.folder)
    found.checked.extend(
        f"{each.name}: its tables were rebuilt." for each in by_command.pop((), ())
    )
    (copy / manifest.working).mkdir(parents=True, exist_ok=True)
    for command, folders in by_command.items():
        shown = typed(["python", *command])
        if command[0].endswith(".py") and not (copy / manifest.working / command[0]).exists():
            found.differences.append(f"{shown} cannot be run")
            continue
        say(f"Running {shown}")
        outcome = rerun(
            list(command), folders, copy / manifest.working, _import_path(copy, manifest)
        )
        found.differences.extend(outcome.differences)
        for name in (each.name for each in folders):
            if name in outcome.recomputed:
                count = outcome.recomputed[name]
                found.checked.append(
                    f"{name}: {count:,} fits were computed again, and its tables rebuilt."
                )
            else:
                found.differences.append(
                    f"{name}: the code does not make this study\n{outcome.output}".rstrip()
                )
    return found


def verify(archive: Path) -> Verification:
    """Of an unpacked archive, or of its zip file."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        if zipfile.is_zipfile(archive):
            shutil.unpack_archive(archive, archive := Path(scratch, "unpacked"), "zip")
        elif not archive.is_dir():
            problem = "is no zip archive, or is damaged" if archive.exists() else "does not exist"
            raise StudyError(f"{archive} {problem}")
        return _verified(archive, Path(scratch, "copy").resolve())
