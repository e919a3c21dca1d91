"""Putting simulated files into a data folder without touching anything of the user's."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from pipeline.errors import InputError
from pipeline.warehouse.files import atomic, file_hash, visible_files
from pipeline.warehouse.simulated import RECORD, recorded_hashes

HOSPITALS, TRUTH = "hospitals.csv", "truth.parquet"
TRUE_COEFFICIENTS, TRUE_CLAIMS = "truth_coefficients.parquet", "truth_claims.parquet"


@contextmanager
def replacing_simulation(root: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files then take the place of the last simulation's."""
    if root.exists() and not root.is_dir():
        raise InputError(f"{root}: this is a file. Give a folder for --data.")
    (root / ".locks").mkdir(parents=True, exist_ok=True)
    staging = root / ".simulating"
    with FileLock(root / ".locks" / "simulate.lock"):
        _simulated_files(root)
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            yield staging
            _replace(root, staging)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def _simulated_files(root: Path) -> dict[Path, str]:
    """The files in the way, with their hashes. Refuses if the simulator did not write one just as it is."""
    known = recorded_hashes(root)
    named = [root / name for name in (HOSPITALS, TRUTH, TRUE_COEFFICIENTS, TRUE_CLAIMS)]
    files = [*visible_files(root / "raw" / "claims"), *visible_files(root / "raw" / "clinical")]
    files += [file for file in named if file.exists()]
    for file in files:
        if not known or file_hash(file) not in known:
            raise InputError(
                f"{file}: the simulator did not write this file, or it was changed since. Simulated data "
                "never replaces or joins your own. Give another folder with --data, or move the file away."
            )
    return {file: file_hash(file) for file in files}


def _replace(root: Path, staging: Path) -> None:
    """Both sets are on record before any file moves, so a simulation stopped here can be run again."""
    old, new = _simulated_files(root), visible_files(staging)
    with atomic(root / RECORD) as partial:
        partial.write_text("\n".join(sorted({*old.values(), *map(file_hash, new)})), encoding="ascii")
    for file in old:
        file.unlink()
    for file in new:
        target = root / file.relative_to(staging)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(file, target)
