"""The short commands, and what the others share. Each imports its own work, so that none waits for another's."""

import argparse
import contextlib
import tempfile
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from pipeline.errors import InputError
from pipeline.settings import MORTALITY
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
    from pipeline.explain.answers import explain_hospital
    from pipeline.explain.county import explain_county
    from pipeline.explain.discharge import explain_claim_and_discharge
    from pipeline.explain.monitoring_packet import is_monitored, write_monitoring_packets
    from pipeline.explain.packet import check_destination, packet_path, write_packet, write_stays
    from pipeline.measures.declaration import prefix_of
    from pipeline.warehouse.published import years

    if arguments.out:
        _write_profile_packets(arguments)
        return
    if not arguments.year:
        raise InputError("--year: give a published year, or with --out a folder that `rsmr profile` wrote.")
    if arguments.all_hospitals:
        _write_all_packets(arguments)
        return
    if (arguments.stays or arguments.packet) and arguments.hospital is None:
        raise InputError("--stays and --packet write one hospital's stays. Give --hospital instead of --claim.")
    if len(arguments.measure) > 1:
        raise InputError("--measure: explain takes one measure at a time.")
    prefix, year = prefix_of(*arguments.measure or [MORTALITY]), arguments.year
    workspace = replace(open_workspace(arguments), prefix=prefix)
    if arguments.county is not None:
        print(*explain_county(open_workspace(arguments), year, arguments.county.strip(), arguments.indicator), sep="\n")
        return
    if arguments.indicator:
        raise InputError("--indicator chooses among a county's rates. Give --county too.")
    if arguments.hospital is None:
        print(*explain_claim_and_discharge(workspace, year, arguments.claim.strip()), sep="\n")
        return
    hospital = arguments.hospital.strip()
    packet = arguments.packet and packet_path(arguments.packet, year, hospital, workspace.prefix)
    for path in filter(None, (arguments.stays, packet)):
        check_destination(workspace.root, path)
    private = _who_reads(workspace)
    if packet and is_monitored(workspace, year):
        for path in (charts := write_monitoring_packets(workspace, year, arguments.packet, hospital)):
            print(f"Wrote its control charts, and the stays behind each alarm, to {path}. {private}\n")
        if year not in years(workspace, workspace.prefix or MORTALITY) and not arguments.stays:
            if not charts:
                raise InputError(f"No monitored stay of {year} is at the hospital {hospital}. Check its leading zeros.")
            print(f"{year} has no annual rating, so that is the whole packet.")
            return
    print(*explain_hospital(workspace, year, hospital), sep="\n")
    if arguments.stays:
        count = write_stays(workspace, year, hospital, arguments.stays)
        print(f"\nWrote {counted(count, 'stay')} to {arguments.stays}. {private}")
    if packet:
        write_packet(workspace, year, hospital, packet)
        print(f"\nWrote the packet to {packet}. {private}")


def _who_reads(workspace: Workspace) -> str:
    readers = f"you and the group {group}" if (group := workspace.settings.engine.group) else "you"
    return f"It holds patient-level data, and only {readers} can read it."


def _write_profile_packets(arguments: argparse.Namespace) -> None:
    from pipeline.explain.profile_packet import write_profile_packets

    if not arguments.packet or any((arguments.claim, arguments.stays, arguments.year, arguments.measure)):
        raise InputError("--out: for a profile, give only --packet DIR, and --hospital ID or --all-hospitals.")
    count = write_profile_packets(arguments.out, arguments.packet, arguments.hospital and arguments.hospital.strip())
    print(f"Wrote {counted(count, 'packet')} to {arguments.packet}. They hold patient-level data.")


def _write_all_packets(arguments: argparse.Namespace) -> None:
    from pipeline.explain.monitoring_packet import is_monitored, write_monitoring_packets
    from pipeline.explain.packet import write_all_packets
    from pipeline.measures.declaration import prefix_of
    from pipeline.monitoring.steps import subject_of
    from pipeline.subjects import published_measures
    from pipeline.warehouse.published import years

    if arguments.stays or not arguments.packet:
        raise InputError("--all-hospitals writes packets. Give it --packet DIR, and no --stays.")
    workspace, year = open_workspace(arguments), arguments.year
    every = [name for name in published_measures(workspace) if year in years(workspace, name)]
    every += [name for name in workspace.settings.monitored_ids if year in years(workspace, subject_of(name))]
    for name in dict.fromkeys(arguments.measure or every or [MORTALITY]):
        if is_monitored(own := replace(workspace, prefix=prefix_of(name)), year):
            count = len(write_monitoring_packets(own, year, arguments.packet))
            print(f"Wrote the control charts of {name} for {counted(count, 'hospital')}.", flush=True)
        if year in years(workspace, name) or not is_monitored(own, year):
            print(f"Wrote {counted(write_all_packets(own, year, arguments.packet), 'packet')} of {name}.", flush=True)
    print(f"Each hospital has a folder in {arguments.packet}. {_who_reads(workspace)}")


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
    from pipeline.simulate.changes import Change

    root = arguments.data
    names = ("claims", "years", "hospitals", "seed", "correlation", "clinical", "amplify", "conditions", "readmissions")
    changes = [Change(*change) for change in arguments.change]
    written = simulation.simulate(root, changes=changes, **{name: getattr(arguments, name) for name in names})
    truths = [simulation.TRUTH, *[simulation.CONDITION_TRUTH] * arguments.conditions]
    truths += [simulation.READMISSION_CLAIMS] * arguments.readmissions + [simulation.TRUE_CHANGES] * bool(changes)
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
