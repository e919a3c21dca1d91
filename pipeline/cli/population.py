"""`rsmr population`."""

import argparse
from pathlib import Path

from pipeline.cli.options import check_out_folder, year, years
from pipeline.errors import InputError


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser("population", help="build AHRQ's population file from Census files")
    parser.set_defaults(run=run)
    add = parser.add_argument
    add("--census", type=Path, required=True, metavar="DIR", help="the Census files, as downloaded")
    add("--years", type=years, required=True, metavar="Y-Y", help="calendar years, from 1995")
    add("--out", type=Path, required=True, metavar="DIR", help="for the CSV, Parquet and AHRQ files")
    add("--estimates-through", type=year, metavar="Y", help="project later years even if they have estimates")
    add("--fit-from", type=year, metavar="Y", help="the first year that projections are fitted to (default: 2000)")
    add(
        "--age-split",
        choices=("county", "state", "state_18_24"),
        help="cut ages 15-24 at 18 by the county's own count where a file gives it (default), "
        "or by the state's share as AHRQ's version 4.5 or 4.3",
    )
    add("--age-by-race", choices=("census", "uniform"), help="uniform gives all races the same ages, as version 4.4")


def run(arguments: argparse.Namespace) -> None:
    from pydantic import ValidationError

    from pipeline.population.build import build_population, write_population
    from pipeline.settings.population import PopulationSettings

    check_out_folder(arguments.out)
    if arguments.out.resolve().is_relative_to(arguments.census.resolve()):
        raise InputError(f"{arguments.out}: the next build would read these results. Give an --out outside --census.")
    given = {key: value for key, value in vars(arguments).items() if key in PopulationSettings.model_fields and value}
    try:
        settings = PopulationSettings(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"--{str(fault['loc'][0]).replace('_', '-')}: {fault['msg']}.") from None
    population, notes = build_population(arguments.census, arguments.years, settings)
    paths = write_population(population, arguments.out)
    print(f"{len(population.counties):,} counties, {arguments.years[0]} to {arguments.years[-1]}.")
    print(*(f"Note: {note}" for note in notes), *(f"Wrote {path}" for path in paths), sep="\n")
