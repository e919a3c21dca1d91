"""`rsmr run`."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.cli.options import add_data, years
from pipeline.errors import InputError, PublishError

if TYPE_CHECKING:
    from pipeline.assets.resources import DataFolder


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser("run", help="materialize years; only stale work is redone")
    add_data(parser)
    parser.add_argument(
        "--year",
        type=years,
        required=True,
        metavar="Y[-Y]",
        help="mortality year Y is 1 July Y-1 to 30 June Y; population and area rates take the calendar year",
    )
    parser.add_argument("--force", action="store_true", help="redo steps that are up to date")
    parser.add_argument(
        "--replace",
        action="store_true",
        help="replace a published year although its files are gone, or its measure or model would change",
    )
    parser.add_argument("--scheduler", default="", metavar="ADDRESS", help="hand the work to a Dask scheduler")
    parser.add_argument("--reference", type=Path, metavar="FILE", help="score against a saved model; fit none")
    add_verbose(parser)
    parser.set_defaults(run=run)


def add_verbose(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--verbose", action="store_true", help="also list every hospital and note, and warn in full")


def run(arguments: argparse.Namespace) -> None:
    from pipeline.assets.resources import DataFolder

    data = DataFolder(
        path=str(arguments.data.resolve()),
        force=arguments.force,
        replace=arguments.replace,
        scheduler=arguments.scheduler,
        reference=str(arguments.reference.resolve()) if arguments.reference else "",
    )
    run_and_tell(data, arguments.year, arguments.verbose)


def run_and_tell(data: "DataFolder", wanted: Sequence[int], is_verbose: bool) -> None:
    """The years' answers come together at the end, below the lines that show progress and any details."""
    from pipeline.assets.launch import run_years
    from pipeline.cli.summary import detail_lines, year_lines

    lines = [] if is_verbose else ["\nAdd --verbose for every hospital, the notes, and any warning (!) in full."]
    failures: dict[str, int] = {}
    has_results = False
    for result in run_years(data, wanted):
        if is_verbose:
            print("", *detail_lines(data.open(), result), sep="\n", flush=True)
        lines += ["", *year_lines(data.open(), result, is_verbose)]
        failures |= result.failures
        has_results = has_results or bool(result.published)
    print(*lines, sep="\n", flush=True)
    if failures:
        raise (InputError if set(failures.values()) == {2} else PublishError)("\n".join(failures))
    if not has_results:
        raise InputError(f"{data.path}: no year asked for has a result. `rsmr check` shows what the raw files cover.")
