"""The `[intervals]` and `[outcomes]` tables."""

from typing import Annotated, Literal

from pydantic import Field

from pipeline.settings.section import Section

Limits = Literal["normal", "poisson", "byar"]
Rate = Annotated[float, Field(gt=0, lt=1)]


class IntervalSettings(Section):
    """Intervals of the RSMR."""

    level: float = Field(default=0.95, ge=0.001, le=0.999999999)
    """Coverage of every interval."""
    method: Literal["joint", "delta", "bootstrap"] = "joint"
    """The limits and category in hospital_rsmr: joint (the joint model's), delta (the source's method, which
    covers too rarely when a hospital's divisions go together) or bootstrap."""
    bootstrap_rounds: int = Field(default=5000, ge=20, le=1_000_000)
    """Refits for the bootstrap, when that is the method."""
    draws: int = Field(default=500, ge=20, le=100_000)
    """Draws kept from each of the sampler's four chains; half as many for the delta interval of ten or more
    divisions. Raise it if a run reports poor mixing."""


class OutcomeSettings(Section):
    """Observed-over-expected measures."""

    limits: Limits = "normal"
    """Limits of the adjusted rate: normal (OSHPD's 1996 report and AHRQ), poisson (exact, as California
    publishes today) or byar (as New York does)."""
    significance: float = Field(default=0.025, gt=0, lt=0.5)
    """A hospital is better or worse when its one-sided exact p-value is below this."""
    reference_rate: Rate | None = None
    """The rate that scales observed over expected, as a proportion. Unset: the overall observed rate."""
    benchmark: Rate | None = None
    """The rate that each hospital's limits are tested against, as a proportion. Unset: the reference rate."""
    division_reference_rates: dict[str, Rate] = {}
    """Reference rates by division, as { surgical_general = 0.05 }. Otherwise the division's observed rate."""
    division_benchmarks: dict[str, Rate] = {}
    """Benchmarks by division, written the same way. Otherwise the division's reference rate."""
