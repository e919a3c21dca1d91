"""Which of a data folder's files the simulator or the demo wrote."""

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from pipeline.warehouse.files import data_files, file_hash

RECORD = ".simulated"
"""The SHA-256 of each file that the simulator has written in the folder."""
HOSPITALS = "hospitals.csv"
DEMO_MARK = ".demo"
DEMO_CODE_SETS = "demo_only_code_sets.csv"
PATIENT_ID, CLAIM_ID = r"1(0\d\d)\d{6}", r"100(0\d\d)\d{6}"
"""The identifiers at the start of a simulated file. The group is the batch, which a claim shares with its patient."""
_SIGNATURE = re.compile(rf"(?m)^{PATIENT_ID},100\1\d{{6}},|,Simulated,".encode())
"""A simulated claim, or a Census row of the state Simulated."""


def recorded_hashes(root: Path) -> set[str]:
    record = root / RECORD
    return set(record.read_text(encoding="ascii").split()) if record.is_file() else set()


def simulated_files(root: Path, files: Iterable[Path]) -> list[Path]:
    """Those of `files` that are simulated. Claims, Census files and code lists show it even if edited or copied."""
    known = recorded_hashes(root)
    return [file for file in files if has_signature(file) or (known and file_hash(file) in known)]


def has_simulated_claims(root: Path) -> bool:
    """Then all the claims are, since simulated files beside real ones stop a run."""
    return any(simulated_files(root, [file]) for file in data_files(root / "raw" / "claims"))


def reference_files(root: Path, folder: str) -> list[Path]:
    """The files of raw/census or raw/ahrq that serve the folder's claims. The demo's serve only simulated ones."""
    files = data_files(root / "raw" / folder)
    demos = simulated_files(root, files)
    return files if not demos or has_simulated_claims(root) else [file for file in files if file not in demos]


def has_simulated_input(root: Path, inputs: Mapping[str, str]) -> bool:
    """`inputs` has the names and hashes of a result's files. Where there are claims among them, those decide."""
    known = recorded_hashes(root)
    names = [name for name in inputs if name.startswith("raw/claims/")] or inputs
    return any(inputs[name] in known or _is_signed_as(root / name, inputs[name]) for name in names)


def is_simulated_model(file: Path) -> bool:
    """False for one that cannot be read, which its own reader explains."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        return bool(json.loads(file.read_bytes())["risk_factors"]["is_simulated"])
    return False


def _is_signed_as(file: Path, sha256: str) -> bool:
    return file.is_file() and has_signature(file) and file_hash(file) == sha256


def has_signature(file: Path) -> bool:
    with file.open("rb") as handle:
        return file.name == DEMO_CODE_SETS or bool(_SIGNATURE.search(handle.read(8192)))
