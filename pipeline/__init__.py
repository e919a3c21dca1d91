"""Risk-standardized hospital mortality rates."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.errors import InputError

if TYPE_CHECKING:
    from pipeline.notebook.profile import profile
    from pipeline.stats.api.hierarchical import fit_hierarchical

__all__ = ["InputError", "fit_hierarchical", "profile"]

_MODULES = {"fit_hierarchical": "pipeline.stats.api.hierarchical", "profile": "pipeline.notebook.profile"}


def __getattr__(name: str) -> Any:
    """Imports a function on first use, so that `rsmr --help` loads neither pandas nor numba."""
    if name not in _MODULES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
