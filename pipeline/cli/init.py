"""`rsmr init`."""

import argparse
from pathlib import Path

from pipeline.cli.options import add_data
from pipeline.errors import InputError


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser("init", help="make a data folder with a commented rsmr.toml")
    add_data(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    from pipeline.warehouse.simulated import DEMO_MARK, has_simulated_claims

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
    from pipeline.settings.file import SETTINGS_FILE, template
    from pipeline.warehouse.outputs import REPORT, REPORTS, ignore_in_git, refuse_exposure
    from pipeline.warehouse.workspace import RAW_FOLDERS

    if root.exists() and not root.is_dir():
        raise InputError(f"{root}: this is a file. Give a folder for --data.")
    refuse_exposure(root / "raw", closed=[REPORT, REPORTS])
    ignore_in_git(root / "raw")
    for name in RAW_FOLDERS:
        (root / "raw" / name).mkdir(parents=True, exist_ok=True)
    if not (root / SETTINGS_FILE).exists():
        (root / SETTINGS_FILE).write_text(template(), encoding="utf-8")
