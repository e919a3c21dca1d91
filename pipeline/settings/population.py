"""The `[population]` table."""

from typing import Literal

from pydantic import Field

from pipeline.settings.section import Section

AgeSplit = Literal["county", "state", "state_18_24"]
AgeByRace = Literal["census", "uniform"]


class PopulationSettings(Section):
    """AHRQ's population file."""

    age_split: AgeSplit = "county"
    """How ages 15-24 are cut at 18: county (its own count where a county age-sex file gives one, otherwise
    as state), state (the state's share of 18-19 in 15-19, as AHRQ's version 4.5) or state_18_24 (the
    state's share of 18-24 in 15-24, as version 4.3)."""
    age_by_race: AgeByRace = "census"
    """census keeps each race's own ages; uniform gives every race the county's ages, as version 4.4."""
    estimates_through: int | None = Field(default=None, ge=1990, le=2100)
    """Estimates for later years are ignored, and those years projected. Unset: all are used."""
    fit_from: int = Field(default=2000, ge=1990, le=2100)
    """The first year of estimates that projections are fitted to."""
