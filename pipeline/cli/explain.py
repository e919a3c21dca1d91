"""`rsmr explain`."""

import argparse
from pathlib import Path

from pipeline.cli import options
from pipeline.errors import InputError
from pipeline.wording import counted

_PRIVATE = "It holds patient-level data, and only you can read it."


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser("explain", help="say why a claim is in or out, or what drives a hospital's score")
    options.add_data(parser)
    parser.add_argument("--year", type=options.year, required=True, metavar="Y", help="a published mortality year")
    subject = parser.add_mutually_exclusive_group(required=True)
    subject.add_argument("--claim", metavar="ID", help="a claim's identifier")
    subject.add_argument("--hospital", metavar="ID", help="a hospital's identifier")
    parser.add_argument(
        "--stays",
        type=Path,
        metavar="FILE",
        help="with --hospital: write its stays and their predicted risks as CSV, unexpected deaths first",
    )
    parser.add_argument(
        "--packet",
        type=Path,
        metavar="DIR",
        help="with --hospital: write a workbook from which it can check its own result; patient-level",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from pipeline.explain.claim import explain_claim
    from pipeline.explain.hospital import explain_hospital, write_stays
    from pipeline.explain.packet import packet_path, write_packet
    from pipeline.explain.private import check_destination

    if (arguments.stays or arguments.packet) and arguments.hospital is None:
        raise InputError("--stays and --packet write one hospital's stays. Give --hospital instead of --claim.")
    workspace, year = options.open_workspace(arguments), arguments.year
    if arguments.hospital is None:
        print(*explain_claim(workspace, year, arguments.claim.strip()), sep="\n")
        return
    hospital = arguments.hospital.strip()
    packet = arguments.packet and packet_path(arguments.packet, year, hospital)
    for path in filter(None, (arguments.stays, packet)):
        check_destination(workspace.root, path)
    print(*explain_hospital(workspace, year, hospital), sep="\n")
    if arguments.stays:
        count = write_stays(workspace, year, hospital, arguments.stays)
        print(f"\nWrote {counted(count, 'stay')} to {arguments.stays}. {_PRIVATE}")
    if packet:
        write_packet(workspace, year, hospital, packet)
        print(f"\nWrote the packet to {packet}. {_PRIVATE}")
