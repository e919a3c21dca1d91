"""`rsmr reference`: rebuild the code maps."""

import argparse
import tempfile
from pathlib import Path


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "reference",
        help="rebuild the code maps from their public sources",
        description="Download a pinned wheel with pip, build the CCS maps, and extend the code lists to other years.",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("data/reference"),
        metavar="DIR",
        help="where to write the maps (default: data/reference)",
    )
    parser.add_argument("--wheels", type=Path, metavar="DIR", help="look for the wheel here, and keep it")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from pipeline.reference.build import build

    with tempfile.TemporaryDirectory() as scratch:
        for path, rows in build(arguments.out, arguments.wheels or Path(scratch)).items():
            print(f"{path}: {rows:,} rows")
