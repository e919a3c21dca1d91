"""Putting simulated files into a data folder without touching anything of the user's."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from pipeline.errors import InputError
from pipeline.settings.file import read_settings
from pipeline.warehouse import published
from pipeline.warehouse.files import atomic, file_hash, visible_files
from pipeline.warehouse.outputs import ignore_in_git, refuse_foreign
from pipeline.warehouse.simulated import HOSPITALS, RECORD, recorded_hashes
from pipeline.warehouse.workspace import Workspace

TRUTH = "truth.parquet"
TRUE_COEFFICIENTS, TRUE_CLAIMS = "truth_coefficients.parquet", "truth_claims.parquet"
_TRUTHS = (TRUTH, TRUE_COEFFICIENTS, TRUE_CLAIMS)


@contextmanager
def replacing_simulation(root: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files then take the place of the last simulation's."""
    check_folder(root)
    ignore_in_git(root / ".locks")
    staging = root / ".simulating"
    with FileLock(root / ".locks" / "simulate.lock"):
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            yield staging
            _replace(root, staging)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def check_folder(root: Path) -> None:
    """Refuse a folder with claims or results that the simulator did not make just as they are."""
    if root.exists() and not root.is_dir():
        raise InputError(f"{root}: this is a file. Give a folder for --data.")
    if not root.exists():
        return
    _earlier_files(root)
    workspace, known = Workspace.open(root, read_settings(root)), recorded_hashes(root)
    for manifest in published.manifests(workspace):
        claims = {sha256 for name, sha256 in manifest["inputs"].items() if name.startswith("raw/claims/")}
        if not known or not claims <= known:
            raise InputError(
                f"{workspace.storage.location()}: {manifest['subject']} year {manifest['year']} is published here, "
                "from files that the simulator has no record of writing. Give another folder with --data."
            )


def _earlier_files(root: Path) -> list[Path]:
    """The last simulation's. Any other file there stops it, since simulated data never join real ones."""
    files = [*visible_files(root / "raw" / "claims"), *visible_files(root / "raw" / "clinical")]
    files += [root / name for name in (HOSPITALS, *_TRUTHS) if (root / name).exists()]
    refuse_foreign(root, [file.relative_to(root).as_posix() for file in files], "simulate", recorded_hashes(root))
    return files


def _replace(root: Path, staging: Path) -> None:
    """Both sets are on record before any file moves, so a simulation stopped here can be run again."""
    old, new = _earlier_files(root), visible_files(staging)
    with atomic(root / RECORD) as partial:
        partial.write_text("\n".join(sorted({*recorded_hashes(root), *map(file_hash, new)})), encoding="ascii")
    ignore_in_git(root / "raw")
    ignore_in_git(root, _TRUTHS)
    for file in old:
        file.unlink()
    for file in new:
        target = root / file.relative_to(staging)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(file, target)
