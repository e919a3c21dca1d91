"""`rsmr profile`."""

import argparse
from dataclasses import fields
from pathlib import Path

import pandas as pd

from pipeline.cli.arguments import BASIS_WORDS
from pipeline.cli.commands import check_out_folder, report_lines
from pipeline.errors import InputError
from pipeline.ingest.identity import read_hospital_file
from pipeline.ingest.user_table import read_table
from pipeline.report.directory import commonest_names, directory_of
from pipeline.report.writing import check_profile_folder, write_profile
from pipeline.settings import Settings
from pipeline.settings.file import read_settings_file
from pipeline.stats.api.input_table import Meanings, Roles, usable_patients
from pipeline.stats.api.profile import Profile, profile_patients, with_options
from pipeline.warehouse.access import Access
from pipeline.warehouse.scratch import scratch_folder
from pipeline.wording import counted, listed


def profile(arguments: argparse.Namespace) -> None:
    _check_arguments(arguments)
    names = [field.name for field in fields(Profile) if field.name != "notes"]
    check_profile_folder(arguments.out, names, sources=filter(None, (arguments.file, arguments.hospitals)))
    from_file = read_settings_file(arguments.settings).model_dump() if arguments.settings else {}
    settings = with_options(from_file, vars(arguments))
    nearest = next(folder for folder in (arguments.out, *arguments.out.absolute().parents) if folder.is_dir())
    with scratch_folder(nearest, Access.of_group(settings.engine.group)) as scratch:
        frame, notes = _read_patients(arguments, settings, scratch)
    hospitals = read_hospital_file(arguments.hospitals, settings.input)[0] if arguments.hospitals else None
    if arguments.hospital_name is not None:
        hospitals = commonest_names(frame[arguments.hospital], frame[arguments.hospital_name], notes)
    named = {role.name: getattr(arguments, role.name) for role in fields(Roles)}
    try:
        roles = Roles(**named).checked(frame)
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


def _read_patients(arguments: argparse.Namespace, settings: Settings, scratch: Path) -> tuple[pd.DataFrame, list[str]]:
    labels = [arguments.hospital, arguments.division, arguments.hospital_name, *arguments.categorical]
    values = [arguments.outcome, arguments.expected, *arguments.covariates]
    # A stratum that is also a covariate is read as one, or the model would change.
    labels += [name for name in arguments.strata if name not in values]
    frame, notes = read_table(
        arguments.file,
        identifiers=list(dict.fromkeys(filter(None, labels))),
        values=list(filter(None, values)),
        settings=settings.input,
        not_missing=arguments.not_missing,
        words=[arguments.outcome],
        scratch=scratch,
    )
    return frame.astype(dict.fromkeys(arguments.categorical, "category")), notes


def _print_summary(result: Profile, notes: list[str]) -> None:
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
    print(f"Rated by {BASIS_WORDS[first['basis']]}{against}: {told}.")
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
