"""Arguments that several commands share."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.errors import InputError
from pipeline.folders import default_data_folder

if TYPE_CHECKING:
    from pipeline.warehouse.workspace import Workspace

_FIRST_YEAR, _LAST_YEAR = 1850, 2299
"""Those in which a file's dates may lie. MIMIC-IV shifts its own by over a century."""


def add_data(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data",
        type=Path,
        default=default_data_folder(),
        metavar="DIR",
        help="the data folder (default: $RSMR_DATA, then ./rsmr-data)",
    )


def year(text: str) -> int:
    if not (re.fullmatch(r"\d{4}", text.strip()) and _FIRST_YEAR <= int(text) <= _LAST_YEAR):
        raise argparse.ArgumentTypeError(f"{text!r} is not a year from {_FIRST_YEAR} to {_LAST_YEAR}")
    return int(text)


def years(text: str) -> range:
    """Reads `2024` or `2015-2024`."""
    match = re.fullmatch(r"(\d{4})(?:[-–](\d{4}))?", text.strip())
    span = range(year(match[1]), year(match[2] or match[1]) + 1) if match else range(0)
    if not span:
        raise argparse.ArgumentTypeError(f"{text!r} is not a year such as 2024 or a span such as 2015-2024")
    return span


def check_out_folder(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: this is a file. Give a folder for --out.")


def report_lines(page: Path) -> list[str]:
    from pipeline.warehouse.outputs import UNSUPPRESSED

    if UNSUPPRESSED in (page.parent.name, page.parent.name.isdigit() and page.parent.parent.name):
        return ["Not for sharing: suppress_up_to is 0, so the report shows every small count.", f"Report: {page}"]
    return [f"For sharing: {page.parent}", f"Report: {page}"]


def open_workspace(arguments: argparse.Namespace) -> "Workspace":
    from pipeline.settings.file import read_settings
    from pipeline.warehouse.workspace import Workspace

    return Workspace.open(arguments.data, read_settings(arguments.data))
