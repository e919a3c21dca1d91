"""`rsmr compare`."""

import argparse
from pathlib import Path

from pipeline.cli.options import check_out_folder, year


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser("compare", help="compare two population files: a table and a scatter plot")
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("first", type=Path, metavar="FIRST", help="a folder from `rsmr population`, or a file in AHRQ's layout")
    add("second", type=Path, metavar="SECOND", help="the same, for the other version")
    add("--out", type=Path, required=True, metavar="DIR", help="for the tables and the plot")
    add("--year", type=year, metavar="Y", help="the year to plot and list by cell (default: the last that both have)")
    add("--county", nargs="+", default=[], metavar="FIPS", help="plot these counties, each alone (default: all in one)")


def run(arguments: argparse.Namespace) -> None:
    from pipeline.population.comparison import compare_builds

    check_out_folder(arguments.out)
    counties = [county.zfill(5) for county in arguments.county]
    print(*compare_builds(arguments.first, arguments.second, arguments.out, arguments.year, counties), sep="\n")
