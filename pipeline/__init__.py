"""Risk-standardized hospital mortality rates."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline.errors import InputError

if TYPE_CHECKING:
    from pipeline.stats.hierarchical import fit_hierarchical
    from pipeline.stats.profiling import profile

__all__ = ["InputError", "fit_hierarchical", "profile"]

_MODULES = {"fit_hierarchical": "pipeline.stats.hierarchical", "profile": "pipeline.stats.profiling"}


def __getattr__(name: str) -> Any:
    """Imports a function on first use, so that `rsmr --help` loads neither pandas nor numba."""
    if name not in _MODULES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
