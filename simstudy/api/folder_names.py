"""The name of a Python study's folder, which an edit keeps and no other study has."""

import json
import sys
from pathlib import Path

from simstudy.api.records import as_data, config_of
from simstudy.core.user_code.modules import is_installed
from simstudy.store.files import digest
from simstudy.store.folders import Folders, seen_from
from simstudy.study.plan import Plan

# A script's own path, and a notebook's in JupyterLab and in VS Code.
_PATHS = ("__file__", "__session__", "__vsc_ipynb_file__")


def script(runs: Path) -> str:
    """The user's script or notebook that is running, if there is one."""
    paths = (vars(sys.modules["__main__"]).get(name) for name in _PATHS)
    own = (Path(path) for path in paths if isinstance(path, str) and not is_installed(path))
    return next((seen_from(runs, path) for path in own), "")


def folder_of(plan: Plan, runs: Path, question: object = None) -> Path:
    """`question` is what else tells the study from others."""
    identity = json.dumps([config_of(plan.study), plan.data, as_data(question), script(runs)])
    return Folders(runs.resolve()).claim(f"{plan.study.name}-{digest(identity)[:8]}")
