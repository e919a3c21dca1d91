"""`rsmr check`."""

import argparse
import logging

from pipeline.cli.options import add_data, open_workspace, years
from pipeline.errors import InputError
from pipeline.progress import show_lines


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser("check", help="read the raw files: layouts, dates, rules and data quality")
    add_data(parser)
    parser.add_argument("--year", type=years, metavar="Y[-Y]", help="judge these years only")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from pipeline.cli.inspection import inspect
    from pipeline.warehouse.files import visible_files

    workspace = open_workspace(arguments)
    if not visible_files(workspace.root / "raw"):
        raise InputError(f"{workspace.root / 'raw'}: there are no files. Put claims and enrolment in raw/claims.")
    problems = []
    show_lines(logging.WARNING)  # Its lines would repeat the findings.
    for finding in inspect(workspace, arguments.year):
        if isinstance(finding, InputError):
            problems.append(str(finding))
        else:
            print(finding, flush=True)
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))
