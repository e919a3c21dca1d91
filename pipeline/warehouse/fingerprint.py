"""What a result depends on besides its input files: the code, and the settings that were read."""

from functools import cache
from importlib.metadata import version
from typing import Any

from pipeline.bundled import PACKAGE_DIR, REFERENCE_DIR, SQL_DIR
from pipeline.settings import Settings
from pipeline.warehouse.files import file_hash, value_hash, visible_files

_COMPUTING_LIBRARIES = ("rsmr-pipeline", "duckdb", "numba", "numpy", "pandas", "pyarrow", "scipy")


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in _COMPUTING_LIBRARIES}


@cache
def code_hash() -> str:
    """Covers the Python, the SQL, the shipped tables and the libraries that compute."""
    files = [*sorted(PACKAGE_DIR.rglob("*.py")), *visible_files(SQL_DIR), *visible_files(REFERENCE_DIR)]
    return value_hash([sorted(file_hash(file) for file in files), library_versions()])


class SettingsRecorder:
    """Stands in for `Settings` and remembers which tables were read, so no step has to declare them."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._read: set[str] = set()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        # A method such as model_copy may use any table.
        self._read.update([name] if name in Settings.model_fields else Settings.model_fields)
        return getattr(self._settings, name)

    def values_read(self) -> dict[str, Any]:
        return setting_values(self._settings, self._read - {"engine", "schedule"})


def setting_values(settings: Settings, names: set[str]) -> dict[str, Any]:
    return settings.model_dump(mode="json", include=names)
