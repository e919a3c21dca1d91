"""Where the shipped SQL and reference tables are, in a wheel and in a checkout; and the user's data by default."""

import os
from pathlib import Path

PACKAGE_DIR = Path(__file__).parent
_ROOT = PACKAGE_DIR / "_bundled" if (PACKAGE_DIR / "_bundled").is_dir() else PACKAGE_DIR.parent
SQL_DIR = _ROOT / "sql"
REFERENCE_DIR = _ROOT / "data" / "reference"


def default_data_folder() -> Path:
    return Path(os.environ.get("RSMR_DATA") or "rsmr-data")
