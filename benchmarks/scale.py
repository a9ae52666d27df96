"""Time and peak memory as a study grows."""

import subprocess
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.timing import check, command

_ONE_CELL = "design.beta=A design.k=2 design.epsilon=0.1"
_CASES = {
    "320,000 fits (Table 5)": "reps=5000",
    "3.2 million fits": "reps=50000",
    "10 million fits": "reps=156250",
    "10 million fits in one cell": f"reps=1250000 {_ONE_CELL}",
    "n = 1,000": "reps=5000 design.n=1000",
    "n = 10,000": "reps=5000 design.n=10000",
}


def _watch(words: list[str]) -> tuple[float, float]:
    """Seconds, and the most megabytes that any one process was seen to hold."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(command(*words), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, *(p.memory_info().rss for p in [process, *process.children(True)]))
        time.sleep(0.05)
    check(process.returncode == 0, f"{words} failed")
    return time.perf_counter() - began, peak / 1e6


def main() -> None:
    print(f"{'case':<30}{'run (s)':>8}{'rerun (s)':>11}{'peak (MB)':>11}{'store (MB)':>12}")
    for name, overrides in _CASES.items():
        with TemporaryDirectory() as runs:
            words = ["experiment=gervini_table5", f"runs={runs}", *overrides.split()]
            (seconds, peak), (again, peak_again) = _watch(words), _watch(words)
            size = sum(path.stat().st_size for path in Path(runs).glob("store/*/*.parquet")) / 1e6
        print(
            f"{name:<30}{seconds:>8.1f}{again:>11.1f}{max(peak, peak_again):>11.0f}{size:>12.0f}",
            flush=True,
        )
