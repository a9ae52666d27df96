"""Builds the documentation site: `python -m docs.site.build [FOLDER] [--reps N]`.

The pages are the repository's own Markdown, copied in its layout so that their links still hold.
"""

import argparse
import re
import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

from docs.site.gallery import write_gallery

SITE = Path(__file__).resolve().parent
ROOT = SITE.parents[1]
_COPIED = ["CHANGELOG.md", "CONTRIBUTING.md", "LICENSE", "CITATION.cff"]
_COPIED += ["simstudy/datasets/README.md", "docs/**/*.md", "docs/*.png"]


def gather_pages(source: Path) -> None:
    shutil.rmtree(source, ignore_errors=True)
    for path in (path for pattern in _COPIED for path in ROOT.glob(pattern)):
        target = source / path.relative_to(ROOT)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, target)
    front = [(ROOT / "README.md").read_text("utf-8"), (SITE / "contents.txt").read_text("utf-8")]
    (source / "index.md").write_text("".join(front), "utf-8")
    for page in source.rglob("*.md"):
        text = re.sub(r"\]\(((?:\.\./)+)README\.md", r"](\1index.md", page.read_text("utf-8"))
        # A link to an example's folder leads to its page in the gallery.
        page.write_text(re.sub(r"(\]\([./]*examples/\w+)/?\)", r"\1.md)", text), "utf-8")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "build" / "docs")
    parser.add_argument("--reps", type=int, help="at most this many replications in the gallery")
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    gather_pages(folder / "source")
    write_gallery(
        ROOT / "examples", folder / "source" / "examples", folder / "runs", arguments.reps
    )
    options = ["--fail-on-warning", "--quiet", "--fresh-env", "--conf-dir", str(SITE)]
    options += ["--doctree-dir", str(folder / "doctrees")]
    status = build_main([*options, str(folder / "source"), str(folder / "html")])
    if not status:
        print(folder / "html" / "index.html")
    return status


if __name__ == "__main__":
    sys.exit(main())
