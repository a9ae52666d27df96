"""A user's files, as they are edited between runs."""

import importlib
import os
import sys
from pathlib import Path

HEAD = "import importlib, os\nimport numpy as np\nimport simstudy\n"


def write(files):
    """As an edit between two runs of a script: the files change, and nothing stays imported."""
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
        os.utime(name, (1e9, 1e9))  # before the run, however coarse the clock
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(Path.cwd())):
            del sys.modules[name]
    importlib.invalidate_caches()
