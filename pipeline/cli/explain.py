"""`rsmr explain`."""

import argparse
from pathlib import Path

from pipeline.cli.options import add_data, open_workspace
from pipeline.errors import InputError


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser("explain", help="say why a claim is in or out, or what drives a hospital's score")
    add_data(parser)
    parser.add_argument("--year", type=int, required=True, metavar="Y", help="a published mortality year")
    subject = parser.add_mutually_exclusive_group(required=True)
    subject.add_argument("--claim", metavar="ID", help="a claim's identifier")
    subject.add_argument("--hospital", metavar="ID", help="a hospital's identifier")
    parser.add_argument(
        "--stays",
        type=Path,
        metavar="FILE",
        help="with --hospital: write its stays and their predicted risks as CSV, unexpected deaths first",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from pipeline.explain.claim import explain_claim
    from pipeline.explain.hospital import explain_hospital, write_stays

    if arguments.stays and arguments.hospital is None:
        raise InputError("--stays writes one hospital's stays. Give --hospital instead of --claim.")
    workspace, year = open_workspace(arguments), arguments.year
    if arguments.hospital is None:
        print(*explain_claim(workspace, year, arguments.claim.strip()), sep="\n")
        return
    hospital = arguments.hospital.strip()
    print(*explain_hospital(workspace, year, hospital), sep="\n")
    if arguments.stays:
        count = write_stays(workspace, year, hospital, arguments.stays)
        print(f"\nWrote {count:,} stays to {arguments.stays}. The file holds patient-level data.")
