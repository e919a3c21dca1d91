"""`rsmr demo`."""

import argparse
import shlex
from pathlib import Path

from pipeline.cli.init import make_data_folder
from pipeline.cli.options import add_data
from pipeline.cli.run import add_verbose, run_and_tell
from pipeline.errors import InputError

YEARS = range(2022, 2025)
CLAIMS, HOSPITALS = 100_000, 40
SEED = 0
_SETTINGS = """\
# Settings of the demo. docs/settings.md lists every key.

[cohort]
# The default of 100 suits national data.
min_diagnosis_patients = 25

[report]
# Nobody here is real, so only small counts are withheld. The default, "strict", withholds their rates too.
suppression = "counts"
"""


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser("demo", help="simulate three years, run everything and print the result")
    add_data(parser)
    add_verbose(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from pipeline.assets.resources import DataFolder

    root = arguments.data.resolve()
    _write_files(root)
    run_and_tell(DataFolder(path=str(root)), YEARS, arguments.verbose)
    print(f"\nAll of this is simulated. To browse it in Dagster: rsmr ui --data {shlex.quote(str(arguments.data))}")


def _write_files(root: Path) -> None:
    """Simulate once. A folder with anyone's own files or results is left alone."""
    from pipeline.settings import Settings
    from pipeline.settings.file import SETTINGS_FILE, template
    from pipeline.simulate import simulate
    from pipeline.simulate.census import write_demo_area_files
    from pipeline.simulate.folder import check_folder
    from pipeline.warehouse import published
    from pipeline.warehouse.files import visible_files
    from pipeline.warehouse.simulated import DEMO_MARK, has_simulated_claims, simulated_files
    from pipeline.warehouse.workspace import Workspace

    mark, settings = root / DEMO_MARK, root / SETTINGS_FILE
    if mark.is_file() and mark.read_text() == "written" and has_simulated_claims(root):
        return
    has_own_settings = settings.is_file() and settings.read_bytes() not in (template().encode(), _SETTINGS.encode())
    files = visible_files(root / "raw")
    if has_own_settings or files != (simulated_files(root, files) if mark.is_file() else []):
        raise InputError(f"{root}: this folder holds files of your own. Give the demo another with --data.")
    check_folder(root)
    if root.exists() and not mark.is_file() and published.manifests(Workspace.open(root, Settings())):
        raise InputError(f"{root}: results that the demo did not make are published here. Give it another with --data.")
    make_data_folder(root)
    mark.write_text("started")
    settings.write_bytes(_SETTINGS.encode())
    print(f"Simulating about {CLAIMS:,} claims a year for {YEARS[0]}-{YEARS[-1]} in {root}", flush=True)
    simulate(root, claims=CLAIMS, years=YEARS, hospitals=HOSPITALS, seed=SEED, amplify=True)
    write_demo_area_files(root, SEED)
    mark.write_text("written")
