"""Arguments, dispatch, and the turning of a user's mistake into one message."""

import argparse
import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path

from simstudy import __version__
from simstudy.core.errors import StudyError
from simstudy.core.garbage import RARELY, collecting
from simstudy.core.messages import say
from simstudy.core.own_code import local_modules

_USAGE = """simstudy experiment=NAME [key=value ...]    run a study and print its table
       simstudy                                    list the experiments
       simstudy reproduce-all [reps=100]           rebuild every paper's tables and figures
       simstudy report FOLDER                      report a stored run again, without its code
       simstudy summarise FILE... [estimate=b]     report a table of estimates made elsewhere
       simstudy solve n experiment=NAME target=0.8 between=10,500    where a measure reaches it
       simstudy worst-case experiment=NAME over.k=0.5,8    each method's worst case in a range
       simstudy export FOLDER... --to supplement.zip    archive runs, with their code and data
       simstudy verify FOLDER                      check an archive; it runs the author's code
       simstudy store                              show what the store holds
       simstudy prune [--yes]                      remove the fits that no run's folder uses"""
_KEYS = """common keys:
  design.n=200 'design.k=[3,4]'   a factor's values
  reps=1000 seed=7                replications a cell; the master seed
  reading=text                    a paper's method as it is worded, not as its tables imply
  jobs=2 runs=DIR                 workers (default: all cores); the root of all output
  backend=slurm backend.tasks=20  submit to Slurm; backend=dask uses a dask cluster
  shard=3/8                       compute one share, for another scheduler's array job"""
_PARTS = ["job", "hydra", "all"]
_TOPICS = ["all", "config", "defaults", "defaults-tree", "searchpath"]
# Flags that ask to look and not to run, by their names in the parsed arguments.
_LOOKING = ("cfg", "info", "dry_run", "replay")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "simstudy", _USAGE, epilog=_KEYS, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("words", nargs="*", help=argparse.SUPPRESS)
    add("-m", "--multirun", action="store_true", help="sweep over values such as seed=1,2,3")
    add("-cd", "--config-dir", type=Path, metavar="DIR", help="your configs (default: here)")
    add("-cp", "--config-path", type=Path, metavar="DIR", help="the same; starts from config.yaml")
    add("-cn", "--config-name", metavar="NAME", help="the config to start from")
    add("-c", "--cfg", nargs="?", const="job", choices=_PARTS, help="print the resolved config")
    add("-p", "--package", metavar="KEY", help="with --cfg, print only this key")
    add("--resolve", action="store_true", help=argparse.SUPPRESS)  # --cfg always does
    add("-r", "--run", action="store_true", help=argparse.SUPPRESS)
    add("--hydra-help", action="help", help=argparse.SUPPRESS)
    add(
        "-i",
        "--info",
        nargs="?",
        const="all",
        choices=_TOPICS,
        metavar="all",
        help="list the config's files",
    )
    add("-sc", "--shell-completion", action="store_true", help="with install=bash, zsh or fish")
    add("--dry-run", action="store_true", help="show the cells, fits, time and disk needed")
    add("--replay", type=int, metavar="R", help="show replication R's sample and fits")
    add("--to", type=Path, metavar="ZIP", help="export's archive; it runs the studies' commands")
    add("--command", help="for export: a script with its arguments, or a notebook")
    add("--yes", action="store_true", help="let prune delete")
    add("--version", action="version", version=f"simstudy {__version__}")
    return parser


def _spelt_out(words: Sequence[str]) -> list[str]:
    """A bare `--cfg` or `--info` would take a `key=value` that follows it for its own value."""
    implied = {"--cfg": "--cfg=job", "-c": "--cfg=job", "--info": "--info=all", "-i": "--info=all"}
    pairs = zip_longest(words, words[1:], fillvalue="")
    return [implied.get(word, word) if "=" in following else word for word, following in pairs]


def _check_flags(arguments: argparse.Namespace, command: str | None) -> None:
    def given(*names: str) -> list[str]:
        values = {name: getattr(arguments, name) for name in names}
        chosen = [name for name, own in values.items() if own is not None and own is not False]
        return [f"--{name.replace('_', '-')}" for name in chosen]

    if (lonely := given("resolve", "package")) and not arguments.cfg:
        raise StudyError(f"{lonely[0]} goes with --cfg job")
    if arguments.run and arguments.multirun:
        raise StudyError("give --run or --multirun, not both")
    looking = given(*_LOOKING)
    if command and looking:
        raise StudyError(f"{looking[0]} is for experiment=NAME, not for {command}")
    idle = looking[1:]
    if command != "prune":
        idle += given("yes")
    if command != "export":
        idle += given("to", "command")
    if command not in (None, "solve", "worst-case"):
        idle += given("multirun", "config_dir", "config_path", "config_name")
    for flag in idle:
        say(f"{flag} has no effect with {command or [*looking, 'a run'][0]}.")


def _dispatch(arguments: argparse.Namespace) -> int | None:
    if arguments.shell_completion:
        from simstudy.cli.completion import complete

        complete(arguments, _parser())
        return None
    from simstudy.cli import commands

    words = arguments.words
    name = words.pop(0) if words and words[0] in commands.COMMANDS else None
    _check_flags(arguments, name)
    return (commands.COMMANDS[name] if name else commands.run_experiment)(arguments)


def _stop(number: int, frame: object) -> None:
    raise KeyboardInterrupt(number)


def _leave_quickly() -> None:
    """Python walks every object on its way out, which only a user's module may need: to flush."""
    if not local_modules():
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_intermixed_args(_spelt_out(sys.argv[1:] if argv is None else argv))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    atexit.register(_leave_quickly)
    previous = signal.signal(signal.SIGTERM, _stop)
    try:
        with collecting(RARELY):
            return _dispatch(arguments) or 0
    except StudyError as error:
        say(f"error: {error}")
        return 2
    except KeyboardInterrupt as interrupt:
        say("\nStopped. What was finished is stored: run the same command to resume.")
        return 128 + (interrupt.args[0] if interrupt.args else signal.SIGINT)
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    finally:
        signal.signal(signal.SIGTERM, previous)
