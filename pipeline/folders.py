"""Where the user's data is when nothing says otherwise."""

import os
from pathlib import Path


def default_data_folder() -> Path:
    return Path(os.environ.get("RSMR_DATA") or "rsmr-data")
