"""The `[intervals]` and `[outcomes]` tables."""

from typing import Literal

from pydantic import Field

from pipeline.settings.section import Section


class IntervalSettings(Section):
    """Intervals of the RSMR."""

    level: float = Field(default=0.95, gt=0, lt=1)
    """Coverage of every interval."""
    method: Literal["delta", "bootstrap"] = "delta"
    """The interval in hospital_rsmr: delta (the source's method) or bootstrap."""
    bootstrap_rounds: int = Field(default=5000, ge=20)
    """Refits for the bootstrap."""


class OutcomeSettings(Section):
    """Observed-over-expected measures."""
