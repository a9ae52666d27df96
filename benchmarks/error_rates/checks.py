"""How many seeded mistakes the checks find, and how many sound studies they leave in peace."""

import tempfile
from itertools import cycle, islice, product

import pandas as pd

import simstudy
from benchmarks.error_rates.checked_studies import MISTAKEN, SOUND, Keys

SOUND_TRIALS, MISTAKEN_TRIALS = 45, 18  # of each kind
SEED = 100_000  # the thresholds were chosen on lower seeds
CELLS = (1, 4, 12)


def findings(keys: Keys, reps: int, cells: int, seed: int) -> pd.DataFrame:
    """`cells` is the number of sample sizes, which are crossed with the kind's own factors."""
    design = {"n": list(range(20, 20 + 2 * cells, 2)), **keys.get("design", {})}
    study = simstudy.Study(**keys | {"design": design, "reps": reps, "seed": seed})
    with tempfile.TemporaryDirectory() as runs:
        return simstudy.run(study, jobs=1, runs=runs, report=False, quiet=True).checks


def trials(kinds: dict[str, Keys], sizes: tuple[int, ...], count: int, seed: int) -> pd.DataFrame:
    """A row for each study, with the names of the checks that found something."""
    rows = []
    for kind, keys in kinds.items():
        for reps, cells in islice(cycle(product(sizes, CELLS)), count):
            seed += 1
            rows.append((kind, reps, cells, set(findings(keys, reps, cells, seed)["check"])))
    return pd.DataFrame(rows, columns=["kind", "reps", "cells", "found"])


def _show(what: str, studies: pd.DataFrame, counted: pd.Series, usual: bool) -> None:
    print(f"{what}: {counted.sum():,} of {len(counted):,} ({counted.mean():.1%})")
    by_size = counted.groupby([studies["reps"], studies["cells"]]).mean().unstack()
    print(by_size.to_string(float_format="{:.1%}".format))
    for kind, own in counted.groupby(studies["kind"], sort=False):
        if (own != usual).any():
            print(f"  {kind}: {own.sum()} of {len(own)}")


def false_alarms(seed: int = SEED) -> None:
    sound = trials(SOUND, (10, 50, 200, 1000, 5000), SOUND_TRIALS, seed)
    _show("Sound studies with a finding", sound, sound["found"].map(bool), usual=False)


def mistakes_found(seed: int = SEED) -> None:
    parts = []
    for checks, kinds in MISTAKEN.items():
        own = trials(kinds, (200, 1000, 5000), MISTAKEN_TRIALS, seed)
        parts.append(own.assign(hit=own["found"].map(set(checks).intersection).map(bool)))
    mistaken = pd.concat(parts, ignore_index=True)
    _show("Mistakes found by the right check", mistaken, mistaken["hit"], usual=True)
    twice = mistaken["found"].map(len) > 1
    _show("Mistakes reported by more than one check", mistaken, twice, usual=False)


def main() -> None:
    false_alarms()
    mistakes_found()
