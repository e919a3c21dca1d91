"""Arguments that several commands share."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.errors import InputError
from pipeline.folders import default_data_folder

if TYPE_CHECKING:
    from pipeline.warehouse.workspace import Workspace


def add_data(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data",
        type=Path,
        default=default_data_folder(),
        metavar="DIR",
        help="the data folder (default: $RSMR_DATA, then ./rsmr-data)",
    )


def _whole_number(text: str, what: str, lowest: int, highest: int) -> int:
    if not (re.fullmatch(r"\d{1,9}", text.strip()) and lowest <= int(text) <= highest):
        raise argparse.ArgumentTypeError(f"{text!r} is not {what} from {lowest} to {highest}")
    return int(text)


def port(text: str) -> int:
    return _whole_number(text, "a port", 0, 65535)


def year(text: str) -> int:
    """The range reaches the 23rd century, into which MIMIC-IV shifts its dates."""
    return _whole_number(text, "a year", 1970, 2250)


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


def open_workspace(arguments: argparse.Namespace) -> "Workspace":
    from pipeline.settings.file import read_settings
    from pipeline.warehouse.workspace import Workspace

    return Workspace.open(arguments.data, read_settings(arguments.data))
