"""`rsmr profile`."""

import argparse
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from pipeline.cli.commands import check_out_folder, report_lines
from pipeline.cli.releases import lines_since_release
from pipeline.errors import InputError
from pipeline.ingest.user_table import read_table
from pipeline.releases.profiles import identified, undecided_pairs, write_recipe
from pipeline.report.directory import directory_of
from pipeline.report.footnotes import profile_overrides
from pipeline.report.results_folder import check_profile_folder, write_profile
from pipeline.settings import Settings
from pipeline.settings.file import read_settings_file
from pipeline.stats.api.input_table import read_patients
from pipeline.stats.api.profile import TABLES, profile_patients, with_options
from pipeline.stats.api.roles import Roles
from pipeline.stats.mcmc.sampler import prepare_sampler
from pipeline.warehouse.access import Access
from pipeline.warehouse.scratch import scratch_folder

_ROLE_FLAGS = ("formula", "outcome", "hospital", "covariates", "division", "expected", "strata", "trials", "offset")


def profile(arguments: argparse.Namespace) -> None:
    if not (arguments.covariates or arguments.formula or arguments.expected or arguments.offset):
        raise InputError(
            "Name the risk factors with --covariates or --formula, or your own probabilities with --expected."
        )
    check_paths(arguments)
    prepare_sampler()
    roles = roles_of(arguments)
    check_profile_folder(arguments.out, TABLES, sources=filter(None, (arguments.file, arguments.hospitals)))
    settings = with_options(file_settings(arguments), vars(arguments))
    frame, notes = read_file(arguments, roles, settings)
    frame, notices = identified(frame, roles.hospital, vars(arguments), settings, notes)
    undecided = undecided_pairs(frame, roles.hospital, vars(arguments), notices)
    with naming_the_file(arguments, notes):
        patients, _ = read_patients(frame, roles, settings.input.max_reject_share, notes=notes, **stated(arguments))
        result = profile_patients(patients, roles, settings, undecided)
    notes += result.notes
    rated = result.hospital_ratings["hospital_id"]
    notices = replace(notices, overrides=profile_overrides(arguments.out, settings.input, {*rated}))
    report = write_profile(result.to_dict(), arguments.out, settings, notes, arguments.file.name, notices)
    write_recipe(vars(arguments), result, notes, notices, frame)
    print(result.described(notes + directory_of(notices.listed, rated).notes))
    print(f"\nTables, with patients' rows and every small count: {arguments.out}", *report_lines(report), sep="\n")
    for line in lines_since_release(arguments.out, None):
        print(line)


def check_paths(arguments: argparse.Namespace) -> None:
    check_out_folder(arguments.out)
    for path in filter(None, (arguments.file, arguments.settings, arguments.hospitals)):
        if not path.is_file():
            raise InputError(f"{path}: there is no such file. Check the path.")


def file_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    return read_settings_file(arguments.settings).model_dump() if arguments.settings else {}


@contextmanager
def naming_the_file(arguments: argparse.Namespace, notes: Sequence[str]) -> Iterator[None]:
    """A refusal names the table's file, and shows the notes so far."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join([f"{arguments.file}: {error}", *(f"Note: {note}" for note in notes)])) from None


def roles_of(arguments: argparse.Namespace) -> Roles:
    """From those of the flags that the command has."""
    roles = Roles.of(**{name: value for name, value in vars(arguments).items() if name in _ROLE_FLAGS})
    if stray := [name for name in arguments.categorical if name not in roles.covariates]:
        raise InputError(f"--categorical names {stray[0]}, which is no covariate. Add it to --covariates.")
    return roles


def stated(arguments: argparse.Namespace) -> dict[str, Any]:
    """What the flags say of the values, as keywords of `read_patients`."""
    pairs = arguments.missing_value
    blanks = {name: [value for other, value in pairs if other == name] for name, _ in pairs}
    keywords = {name: getattr(arguments, name) for name in ("missing", "event", "survived", "continuous")}
    return keywords | {"missing_value": blanks}


def read_file(arguments: argparse.Namespace, roles: Roles, settings: Settings) -> tuple[pd.DataFrame, list[str]]:
    """The columns that have a role, with any hospitals' names and dates as text; and notes on what was repaired."""
    labels, categorical = [arguments.hospital_name, arguments.date], [*arguments.categorical, *roles.categorical]
    values = [roles.outcome, *roles.counts, roles.expected, roles.offset, *roles.covariates]
    # A stratum that is also a covariate is read as one, or the model would change.
    strata = [name for name in roles.strata if name not in values]
    nearest = next(folder for folder in (arguments.out, *arguments.out.absolute().parents) if folder.is_dir())
    with scratch_folder(nearest, Access.of_group(settings.engine.group)) as scratch:
        frame, notes = read_table(
            arguments.file,
            identifiers=list(
                dict.fromkeys(filter(None, [roles.hospital, roles.division, *labels, *categorical, *strata]))
            ),
            values=list(filter(None, values)),
            settings=settings.input,
            not_missing=arguments.not_missing,
            words=[roles.outcome, *roles.counts],
            dates=[arguments.date],
            scratch=scratch,
        )
    return frame.astype(dict.fromkeys(arguments.categorical, "category")), notes
