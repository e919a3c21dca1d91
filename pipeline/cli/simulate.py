"""`rsmr simulate`."""

import argparse

from pipeline.cli.options import add_data, years


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser(
        "simulate",
        help="write synthetic raw files with known hospital effects",
        description="Write synthetic CCW claims, enrolment, hospice and clinical files, and the true "
        "hospital effects. An earlier simulation in the folder is replaced; files of your own never are.",
    )
    add_data(parser)
    add = parser.add_argument
    add("--claims", type=int, required=True, metavar="N", help="about this many raw claims a year")
    add("--years", type=years, required=True, metavar="Y[-Y]", help="mortality years, July to June")
    add("--hospitals", type=int, metavar="M", help="default: one per 2,200 claims a year, from 30 to 4,500")
    add("--seed", type=int, default=0, metavar="S", help="the same seed gives the same files (default: 0)")
    add(
        "--correlation",
        type=float,
        default=0.5,
        metavar="R",
        help="of a hospital's effects in any two divisions, from 0 to 1 (default: 0.5)",
    )
    add("--no-clinical", action="store_true", help="no clinical values, for the claims-only measure")
    add("--amplify", action="store_true", help="for small samples: even out the divisions, double the effects")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from pipeline.simulate import simulate

    root = arguments.data
    written = simulate(
        root,
        claims=arguments.claims,
        years=arguments.years,
        hospitals=arguments.hospitals,
        seed=arguments.seed,
        correlation=arguments.correlation,
        clinical=not arguments.no_clinical,
        amplify=arguments.amplify,
    )
    print(
        f"Wrote {written.claims:,} synthetic claims of {written.hospitals:,} hospitals, look-back and "
        f"follow-up included, to {root / 'raw'}.\nThe true hospital effects are in {root / 'truth.parquet'}."
    )
