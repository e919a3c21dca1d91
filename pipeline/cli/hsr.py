"""`rsmr hsr`: a hospital's ratios from CMS's own report, and what they would be with fewer readmissions."""

import argparse

from pipeline.cli.terminal import wrapped
from pipeline.errors import InputError
from pipeline.measures.hsr import DischargeSheet, read_sheets

_PENALIZED_STAYS = 25


def hsr(arguments: argparse.Namespace) -> None:
    if (fewer := arguments.fewer) < 1:
        raise InputError("--fewer: give a number of readmissions, 1 or more.")
    if not (sheets := read_sheets(arguments.file)):
        raise InputError(f"{arguments.file}: no discharge sheet has an index stay, so there is no ratio.")
    width, heading = max(len("measure"), *(len(sheet.measure) for sheet in sheets)), f"with {fewer:,} fewer"
    print("Excess readmission ratios. Above 1, more patients are readmitted than at an average hospital.\n")
    print(f"{'measure':<{width}}  index stays  readmissions   ratio  {heading:>14}  fewer for a ratio of 1")
    for sheet in sheets:
        changed = f"{sheet.ratio_with(fewer):.4f}" if fewer <= sheet.readmissions else "n/a"
        counts = f"{len(sheet.log_odds):>11,}  {sheet.readmissions:>12,}"
        print(f"{sheet.measure:<{width}}  {counts}  {sheet.ratio:.4f}  {changed:>14}  {_to_average(sheet):>22,}")
    told = (
        "Each ratio is worked out from the sheet's own stays and coefficients, and should equal CMS's. The next column "
        "is an estimate: it keeps the national model and the index stays as they are. CMS's penalty turns on the peer "
        f"group's median ratio, which is near 1, and leaves out a measure with fewer than {_PENALIZED_STAYS} stays."
    )
    print("", wrapped(told), sep="\n")
    if not all(sheet.is_checked for sheet in sheets):
        print(wrapped("A row that was cut off or changed would not show here. The whole workbook is checked for that."))


def _to_average(sheet: DischargeSheet) -> int:
    return next(fewer for fewer in range(sheet.readmissions + 1) if sheet.ratio_with(fewer) <= 1)
