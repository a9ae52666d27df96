import os
import sys

# Before NumPy loads, and inherited by R: every comparison is on one thread.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")


def main() -> None:
    from benchmarks import cells, fits, linear, own_code, scale, small_study, studies
    from benchmarks.timing import describe_machine

    parts = {
        "fits": fits.main,
        "table5": studies.table5,
        "linear": linear.main,
        "engine": studies.engine,
        "small": small_study.main,
        "jobs": small_study.default_jobs,
        "shortcuts": small_study.shortcuts,
        "own": own_code.main,
        "cells": cells.main,
        "reproduce": studies.reproduce,
        "scale": scale.main,
    }
    chosen = sys.argv[1:] or [name for name in parts if name != "scale"]
    if set(chosen) - parts.keys():
        sys.exit(f"choose among: {', '.join(parts)}")
    print(describe_machine())
    for name in chosen:
        print(f"\n== {name}", flush=True)
        parts[name]()


main()
