"""The short commands, and what the others share. Each imports its own work, so that none waits for another's."""

import argparse
import contextlib
import tempfile
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from pipeline.errors import InputError
from pipeline.settings.analysis import PopulationSettings
from pipeline.settings.file import SETTINGS_FILE, read_settings, template
from pipeline.warehouse.outputs import REPORT, REPORTS, UNSUPPRESSED, ignore_in_git, refuse_exposure
from pipeline.warehouse.simulated import DEMO_MARK, has_simulated_claims
from pipeline.warehouse.workspace import RAW_FOLDERS, Workspace
from pipeline.wording import counted


def init(arguments: argparse.Namespace) -> None:
    root = arguments.data
    if has_simulated_claims(root) or ((root / DEMO_MARK).is_file() and (root / DEMO_MARK).read_text() == "written"):
        raise InputError(
            f"{root}: this folder holds a simulation or the demo, and real files never join those. "
            "Give your own files another folder with --data."
        )
    make_data_folder(root)
    print(f"Put claims, enrolment and hospice files in {root / 'raw' / 'claims'}, then run `rsmr check`.")
    print(f"Settings are in {root / 'rsmr.toml'}.")


def make_data_folder(root: Path) -> None:
    """Add what is missing; an existing settings file stays as it is."""
    if root.exists() and not root.is_dir():
        raise InputError(f"{root}: this is a file. Give a folder for --data.")
    refuse_exposure(root / "raw", closed=[REPORT, REPORTS])
    ignore_in_git(root / "raw")
    for name in RAW_FOLDERS:
        (root / "raw" / name).mkdir(parents=True, exist_ok=True)
    if not (root / SETTINGS_FILE).exists():
        (root / SETTINGS_FILE).write_text(template(), encoding="utf-8")


def ui(arguments: argparse.Namespace) -> None:
    workspace = open_workspace(arguments)
    print("Starting Dagster...", flush=True)
    from pipeline.assets.server import serve

    with contextlib.suppress(KeyboardInterrupt):
        serve(workspace, arguments.port, lambda url: print(f"Open {url} in a browser. Ctrl-C stops.", flush=True))


def explain(arguments: argparse.Namespace) -> None:
    from pipeline.explain.answers import explain_claim, explain_hospital, measure_line
    from pipeline.explain.packet import check_destination, packet_path, write_packet, write_stays
    from pipeline.measures.declaration import prefix_of

    if (arguments.stays or arguments.packet) and arguments.hospital is None:
        raise InputError("--stays and --packet write one hospital's stays. Give --hospital instead of --claim.")
    if len(arguments.measure) > 1:
        raise InputError("--measure: explain takes one measure at a time.")
    workspace, year = replace(open_workspace(arguments), prefix=prefix_of(*arguments.measure)), arguments.year
    if arguments.hospital is None:
        print(*explain_claim(workspace, year, arguments.claim.strip()), measure_line(workspace, year), sep="\n")
        return
    hospital = arguments.hospital.strip()
    packet = arguments.packet and packet_path(arguments.packet, year, hospital, workspace.prefix)
    for path in filter(None, (arguments.stays, packet)):
        check_destination(workspace.root, path)
    print(*explain_hospital(workspace, year, hospital), sep="\n")
    readers = f"you and the group {group}" if (group := workspace.settings.engine.group) else "you"
    private = f"It holds patient-level data, and only {readers} can read it."
    if arguments.stays:
        count = write_stays(workspace, year, hospital, arguments.stays)
        print(f"\nWrote {counted(count, 'stay')} to {arguments.stays}. {private}")
    if packet:
        write_packet(workspace, year, hospital, packet)
        print(f"\nWrote the packet to {packet}. {private}")


def population(arguments: argparse.Namespace) -> None:
    from pipeline.population.build import build_population, write_population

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


def compare(arguments: argparse.Namespace) -> None:
    from pipeline.population.comparison import compare_builds

    check_out_folder(arguments.out)
    counties = [county.zfill(5) for county in arguments.county]
    print(*compare_builds(arguments.first, arguments.second, arguments.out, arguments.year, counties), sep="\n")


def simulate(arguments: argparse.Namespace) -> None:
    from pipeline.simulate import simulation

    root = arguments.data
    names = ("claims", "years", "hospitals", "seed", "correlation", "clinical", "amplify", "conditions", "readmissions")
    written = simulation.simulate(root, **{name: getattr(arguments, name) for name in names})
    truths = [simulation.TRUTH, *[simulation.CONDITION_TRUTH] * arguments.conditions]
    truths += [simulation.READMISSION_CLAIMS] * arguments.readmissions
    print(
        f"Wrote {written.claims:,} synthetic claims of {written.hospitals:,} hospitals, look-back and "
        f"follow-up included, to {root / 'raw'}.\n"
        f"The true hospital effects are in {' and '.join(str(root / name) for name in truths)}."
    )


def reference(arguments: argparse.Namespace) -> None:
    from pipeline.reference.build import build

    with tempfile.TemporaryDirectory() as scratch:
        for path, rows in build(arguments.out, arguments.wheels or Path(scratch)).items():
            print(f"{path}: {rows:,} rows")


def check_out_folder(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: this is a file. Give a folder for --out.")


def report_lines(page: Path) -> list[str]:
    if UNSUPPRESSED in (page.parent.name, *(above.parent.name for above in page.parents[:2] if above.name.isdigit())):
        return ["Not for sharing: suppress_up_to is 0, so the report shows every small count.", f"Report: {page}"]
    return [f"For sharing: {page.parent}", f"Report: {page}"]


def open_workspace(arguments: argparse.Namespace) -> Workspace:
    return Workspace.open(arguments.data, read_settings(arguments.data))
