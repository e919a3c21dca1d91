"""Which of a data folder's files the simulator or the demo wrote."""

from collections.abc import Iterable
from pathlib import Path

from pipeline.warehouse.files import data_files, file_hash

RECORD = ".simulated"
"""The SHA-256 of each such file."""
DEMO_MARK = ".demo"
DEMO_CODE_SETS = "demo_only_code_sets.csv"


def recorded_hashes(root: Path) -> set[str]:
    record = root / RECORD
    return set(record.read_text(encoding="ascii").split()) if record.is_file() else set()


def simulated_files(root: Path, files: Iterable[Path]) -> list[Path]:
    """Those of `files` that are simulated, under whatever name."""
    known = recorded_hashes(root)
    return [file for file in files if known and (file_hash(file) in known or _is_demo_area_file(root, file))]


def has_simulated_claims(root: Path) -> bool:
    """Then all the claims are, since simulated files beside real ones stop a run."""
    return any(simulated_files(root, [file]) for file in data_files(root / "raw" / "claims"))


def _is_demo_area_file(root: Path, file: Path) -> bool:
    """The demo's code lists have a name of their own, and its Census files are of a state called Simulated."""
    if not (root / DEMO_MARK).is_file():
        return False
    with file.open("rb") as handle:
        return file.name == DEMO_CODE_SETS or b",Simulated," in handle.read(4096)
