"""`rsmr release`, `rsmr reproduce` and `rsmr diff`."""

import argparse
import contextlib
import io
from collections.abc import Iterator
from pathlib import Path

from pipeline.cli.commands import check_out_folder, open_workspace
from pipeline.cli.terminal import wrapped
from pipeline.errors import InputError
from pipeline.releases import reproducing
from pipeline.releases.differences import Differences
from pipeline.releases.freezing import release_lines, release_year
from pipeline.releases.profiles import COPIED, RECIPE, Recipe, release_profile
from pipeline.releases.results import Results
from pipeline.releases.stored import RECORD, Release, released_years, releases_of
from pipeline.settings.file import read_settings
from pipeline.warehouse import published
from pipeline.warehouse.access import Access
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted


def release(arguments: argparse.Namespace) -> None:
    if arguments.out and arguments.year:
        raise InputError("--year: the results of `rsmr profile` have no year. Leave it out, or give --data for --out.")
    if arguments.name is None:
        _list(arguments)
    elif arguments.out:
        print(*release_lines(release_profile(arguments.out, arguments.name), []), sep="\n")
    elif not arguments.year:
        raise InputError("--year: say which published year to release, as in --year 2024.")
    else:
        made, notes = release_year(open_workspace(arguments), arguments.year, arguments.name)
        print(*release_lines(made, notes), sep="\n")


def _list(arguments: argparse.Namespace) -> None:
    root = arguments.out or arguments.data
    if not root.is_dir():
        raise InputError(f"{root}: there is no such folder. Check the path.")
    years = [arguments.year] if arguments.year else [None, *released_years(root)]
    found = [one for year in years for one in releases_of(root, year)]
    for one in found:
        print(f"{f'{one.year}: ' * bool(one.year)}{one.stamp} Of {', '.join(one.record['measures'])}, in {one.folder}")
    if not found:
        print("There is no release yet. To make one, add --name.")


def reproduce(arguments: argparse.Namespace) -> None:
    found = Release.open(arguments.release)
    remake = reproducing.remake_year if found.year else _remake_profile
    count = reproducing.reproduce(found, remake, arguments.raw, arguments.scratch)
    print(f"{found.stamp} Made again from its raw files, all {counted(count, 'table')} are equal.")


def _remake_profile(found: Release, folder: Path) -> dict[str, str]:
    from pipeline.cli.profile import profile

    inputs, out = found.record["inputs"], folder / "out"
    copies = {name: folder / name if name in inputs else None for name in COPIED}
    file = next(folder / name for name in inputs if name.startswith("raw/"))
    with contextlib.redirect_stdout(io.StringIO()):
        profile(argparse.Namespace(**found.record["options"], **copies, file=file, out=out))
    return Recipe.read(out).contents()


def diff(arguments: argparse.Namespace) -> None:
    check_out_folder(arguments.out)
    folders = arguments.first, arguments.second
    if not (found := {folder: Release.open(folder) for folder in folders if not _is_draft(folder)}):
        raise InputError(f"Neither {folders[0]} nor {folders[1]} is a release. Give one, such as releases/2024/final.")
    one = next(iter(found.values()))
    sides = [Results.of_release(found[folder]) if folder in found else _draft(folder, one) for folder in folders]
    differences = Differences(*sides)
    page = differences.write(arguments.out, Access.of_group(read_settings(one.owner).engine.group if one.owner else ""))
    print(*_wrapped(differences), f"\nNot for sharing, as differences are small counts: {page}", sep="\n")


def _is_draft(folder: Path) -> bool:
    marks = ("rsmr.toml", "raw", "warehouse", "releases", RECIPE)
    return not (folder / RECORD).exists() and any((folder / name).exists() for name in marks)


def _draft(folder: Path, other: Release) -> Results:
    if other.year is None:
        return Recipe.read(folder).results
    return Results.of_year(Workspace.open(folder, read_settings(folder)), other.year, [Results.of_release(other)])


def _wrapped(differences: Differences) -> Iterator[str]:
    return (wrapped(line.lstrip(), line[: len(line) - len(line.lstrip())]) for line in differences.lines())


def lines_since_release(root: Path, year: int | None) -> list[str]:
    """For the end of a run: how the results differ from the last release, if there is one and they do."""
    if not (earlier := releases_of(root, year)):
        return []
    try:
        if year and year not in published.years(Workspace.open(root, read_settings(root))):
            return []
        differences = Differences(Results.of_release(last := earlier[-1]), _draft(root, last))
        if differences.inputs.empty and not differences.changed_measures:
            return []
        hint = f"The release is unchanged. For a page of this: rsmr diff {last.folder} {root} --out DIR"
        return ["", *_wrapped(differences), hint]
    except InputError as error:  # The run itself has succeeded.
        return ["", wrapped(f"The results cannot be compared with the last release. {error}")]
