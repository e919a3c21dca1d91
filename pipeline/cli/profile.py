"""`rsmr profile`."""

import argparse
import csv
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.cli.options import check_out_folder, report_lines
from pipeline.errors import InputError
from pipeline.wording import counted, listed

if TYPE_CHECKING:
    import pandas as pd

    from pipeline.settings import Settings
    from pipeline.stats.profiling import Profile

_BASES = {
    "joint": "the joint model",
    "rsmr": "the source's RSMR",
    "observed_expected": "observed over expected deaths",
}


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser("profile", help="all the statistics, on any table with a row per patient")
    parser.set_defaults(run=run)
    parser.add_argument("file", type=Path, metavar="FILE", help="CSV, Excel, Stata, SAS or Parquet")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the tables and report")

    add = parser.add_argument_group("columns").add_argument
    add("--hospital", required=True, metavar="COL", help="the hospital's identifier")
    add("--outcome", required=True, metavar="COL", help="1/0, yes/no, true/false or died/alive")
    add("--event", action="append", metavar="VALUE", help="the outcome's value that means death; repeat for more")
    add("--survived", action="append", metavar="VALUE", help="one that means survival, though it reads otherwise")
    add("--covariates", type=_names, default=[], metavar="A,B,…", help="the risk factors")
    add("--categorical", type=_names, default=[], metavar="A,B,…", help="covariates whose numbers are codes")
    add("--continuous", type=_names, default=[], metavar="A,B,…", help="covariates whose numbers are all quantities")
    add(
        "--missing-value",
        type=_column_value,
        action="append",
        default=[],
        metavar="COL=VALUE",
        help="a value that stands for not recorded, such as severity=999; repeat for more",
    )
    add("--not-missing", type=_names, default=[], metavar="NA,…", help="words that name a hospital, division or code")
    add("--division", metavar="COL", help="each of its values gets models of its own")
    add("--expected", metavar="COL", help="your own probabilities of death, for observed over expected")
    add(
        "--missing",
        choices=("fill", "drop", "stop"),
        default="fill",
        help="for an empty covariate: use the median or a level of its own (default), drop the row, or stop",
    )

    add = parser.add_argument_group("statistics").add_argument
    add(
        "--rating",
        choices=tuple(_BASES),
        help="the basis of each hospital's rating (default: joint)",
    )
    add("--method", choices=("rspl", "laplace", "quadrature"), help="default: rspl, as CMS uses")
    add("--min-cases", type=int, metavar="N", help="fewer patients are too few to rate (default: 25)")
    add("--level", type=float, metavar="P", help="coverage of every interval (default: 0.95)")
    add("--bootstrap", type=int, metavar="ROUNDS", help="CMS's bootstrap for the limits in hospital_rsmr")
    add("--limits", choices=("normal", "poisson", "byar"), help="of the adjusted rate (default: normal)")
    add("--reference-rate", type=float, metavar="P", help="scales observed over expected (default: overall)")
    add("--benchmark", type=float, metavar="P", help="a rate to test each hospital's limits against")
    add("--seed", type=int, metavar="S", help="of the samplers and the bootstrap (default: 0)")
    add("--settings", type=Path, metavar="FILE", help="an rsmr.toml, for any other setting")

    add = parser.add_argument_group("hospital names").add_mutually_exclusive_group().add_argument
    add("--hospital-name", metavar="COL", help="the column of FILE that holds them")
    add("--hospitals", type=Path, metavar="FILE", help="a table of hospital_id, name and any attributes")


def _names(text: str) -> list[str]:
    """Split at commas. A name that holds one goes in double quotes."""
    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), []) if name.strip()]


def _column_value(text: str) -> tuple[str, str]:
    name, _, value = text.rpartition("=")
    if not name.strip():
        raise argparse.ArgumentTypeError("give the column and its value, as in severity=999")
    return name.strip(), value


def run(arguments: argparse.Namespace) -> None:
    from pipeline.report.directory import directory_of
    from pipeline.report.writing import check_profile_folder, write_profile
    from pipeline.settings.file import read_settings_file
    from pipeline.stats.meanings import Meanings
    from pipeline.stats.patients import Roles, usable_patients
    from pipeline.stats.profiling import Profile, profile_patients, with_options

    _check_arguments(arguments)
    names = [field.name for field in fields(Profile) if field.name != "notes"]
    check_profile_folder(arguments.out, names, sources=filter(None, (arguments.file, arguments.hospitals)))
    from_file = read_settings_file(arguments.settings).model_dump() if arguments.settings else {}
    settings = with_options(from_file, vars(arguments))
    frame, notes = _read_patients(arguments, settings)
    hospitals = _hospitals(arguments, frame, settings, notes)
    named = {role: getattr(arguments, role) for role in ("outcome", "hospital", "covariates", "division", "expected")}
    try:
        roles = Roles.checked(frame, **named)
        pairs = arguments.missing_value
        blanks = {name: [value for other, value in pairs if other == name] for name, _ in pairs}
        meanings = Meanings.checked(roles, arguments.event, arguments.survived, blanks, arguments.continuous)
        frame, taken = meanings.applied(frame, roles)
        notes += taken
        patients = usable_patients(frame, roles, arguments.missing, settings.input.max_reject_share)
        result = profile_patients(patients, roles, settings)
    except InputError as error:
        raise InputError("\n".join([f"{arguments.file}: {error}", *(f"Note: {note}" for note in notes)])) from None
    notes += result.notes
    report = write_profile(result.to_dict(), arguments.out, settings, notes, arguments.file.name, hospitals)
    _print_summary(result, notes + directory_of(hospitals, result.hospital_ratings["hospital_id"]).notes)
    print(f"\nTables, with patients' rows and every small count: {arguments.out}", *report_lines(report), sep="\n")


def _check_arguments(arguments: argparse.Namespace) -> None:
    if not (arguments.covariates or arguments.expected):
        raise InputError("Name the risk factors with --covariates, or your own probabilities with --expected.")
    if stray := [name for name in arguments.categorical if name not in arguments.covariates]:
        raise InputError(f"--categorical names {stray[0]}, which is no covariate. Add it to --covariates.")
    check_out_folder(arguments.out)
    for path in filter(None, (arguments.file, arguments.settings, arguments.hospitals)):
        if not path.is_file():
            raise InputError(f"{path}: there is no such file. Check the path.")


def _read_patients(arguments: argparse.Namespace, settings: "Settings") -> tuple["pd.DataFrame", list[str]]:
    from pipeline.ingest.table import read_table

    labels = [arguments.hospital, arguments.division, arguments.hospital_name, *arguments.categorical]
    values = [arguments.outcome, arguments.expected, *arguments.covariates]
    frame, notes = read_table(
        arguments.file,
        identifiers=list(dict.fromkeys(filter(None, labels))),
        values=list(filter(None, values)),
        settings=settings.input,
        not_missing=arguments.not_missing,
        words=[arguments.outcome],
    )
    return frame.astype(dict.fromkeys(arguments.categorical, "category")), notes


def _hospitals(
    arguments: argparse.Namespace, frame: "pd.DataFrame", settings: "Settings", notes: list[str]
) -> "pd.DataFrame | None":
    """Names and any attributes by hospital_id, if the user gave them."""
    from pipeline.report.directory import commonest_names, read_hospitals

    if arguments.hospitals:
        return read_hospitals(arguments.hospitals, settings.input)
    if arguments.hospital_name is None:
        return None
    return commonest_names(frame[arguments.hospital], frame[arguments.hospital_name], notes)


def _print_summary(result: "Profile", notes: list[str]) -> None:
    ratings, models = result.hospital_ratings, result.division_models
    patients, deaths, first = models["volume"].sum(), models["deaths"].sum(), ratings.iloc[0]
    is_unrated = ratings["category"] == "not_rated"
    is_left_out = is_unrated & (ratings["scored"] == 0)
    hospitals = counted((~is_left_out).sum(), "hospital")
    print(f"{counted(patients, 'patient')} at {hospitals}; {deaths / patients:.1%} died.")
    counts = ratings["category"].value_counts()
    names = ["better", "worse", "no_different", *["too_few_cases"] * ("too_few_cases" in counts)]
    told = ", ".join(f"{counts.get(name, 0):,} {name.replace('_', ' ')}" for name in names)
    against = ", against the typical hospital" if first["is_against_typical"] else ""
    print(f"Rated by {_BASES[first['basis']]}{against}: {told}.")
    for label, rows in {
        "Better": ratings[ratings["category"] == "better"].sort_values("rate", kind="stable"),
        "Worse": ratings[ratings["category"] == "worse"].sort_values("rate", ascending=False, kind="stable"),
        "Borderline": ratings[ratings["borderline"]],
        "Not rated, and left out of these figures": ratings[is_left_out],
        "Not rated": ratings[is_unrated & ~is_left_out],
        "With a caution in hospital_ratings": ratings[(ratings["caution"] != "") & ~is_unrated],
    }.items():
        if len(rows):
            print(f"  {label}: {listed(rows['hospital_id'])}")
    shown = ["division", "volume", "deaths", "hospitals", "tau2", "c_statistic", "status"]
    print("\n" + models[shown].to_string(index=False, float_format="{:.4f}".format))
    if notes:
        print("\n" + "\n".join(f"Note: {note}" for note in notes))
