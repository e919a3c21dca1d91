"""Every key of `rsmr.toml`, with its default. Plain values only: `file.py` reads and writes the file."""

import re
from typing import Any

from pydantic import Field, ValidationInfo, field_validator

from pipeline.settings.analysis import (
    AreaSettings,
    IntervalSettings,
    ModelSettings,
    MonitorSettings,
    OutcomeSettings,
    PopulationSettings,
    ReportSettings,
)
from pipeline.settings.cohort import CohortSettings
from pipeline.settings.input import InputSettings
from pipeline.settings.operating import EngineSettings, ScheduleSettings
from pipeline.settings.section import Section

MORTALITY = "mortality"
"""The id of hospital-wide mortality, which is always on."""
MOST_YEARS = 5
_OWN_TABLES = ("reference_model", "cohort", "outcomes")
_TAKEN = (
    "area",
    "population",
    "linking",
    "monitoring",
    "whole",
    "main",
    "temp",
    "system",
    "warehouse",
    "information_schema",
    "pg_catalog",
)


class OwnSettings(Section):
    """One `[measures.<id>]` table."""

    years: int | None = Field(default=None, ge=1, le=MOST_YEARS)
    terms: tuple[str, ...] | None = Field(default=None, min_length=1)
    strata: tuple[str, ...] | None = None
    reference_model: str = ""
    cohort: CohortSettings = CohortSettings()
    outcomes: OutcomeSettings = OutcomeSettings()


def check_measure_id(name: str) -> None:
    is_taken = name in (MORTALITY, *_TAKEN) or name.startswith(("linking_", "monitoring_"))
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,59}", name) or is_taken:
        raise ValueError(
            f"{name} cannot be the id of a further measure. Use lower-case letters, digits and underscores, "
            f"and none of {', '.join((MORTALITY, *_TAKEN))}."
        )


class Settings(Section):
    """All settings."""

    seed: int = Field(default=0, ge=0, lt=2**128)
    """Decides each patient's one random stay and every sampler's draws."""
    reference_model: str = ""
    """A saved model to score against instead of fitting, relative to the data folder."""
    measures: dict[str, OwnSettings] = {}
    """A table [measures.ID] switches on a shipped measure, or the one declared in measures/ID/. It takes that
    measure's years, terms, strata, reference_model, [measures.ID.cohort] and [measures.ID.outcomes]. Hospital-wide
    mortality has the first three in [measures.mortality], and the others above and below, where limits, significance
    and skipping hospital_type hold for all. See docs/measures.md."""
    input: InputSettings = InputSettings()
    cohort: CohortSettings = CohortSettings()
    model: ModelSettings = ModelSettings()
    intervals: IntervalSettings = IntervalSettings()
    outcomes: OutcomeSettings = OutcomeSettings()
    monitor: MonitorSettings | None = None
    population: PopulationSettings = PopulationSettings()
    area: AreaSettings = AreaSettings()
    report: ReportSettings = ReportSettings()
    engine: EngineSettings = EngineSettings()
    schedule: ScheduleSettings = ScheduleSettings()

    @field_validator("measures")
    @classmethod
    def _ids_are_usable(cls, measures: dict[str, OwnSettings]) -> dict[str, OwnSettings]:
        for name in measures.keys() - {MORTALITY}:
            check_measure_id(name)
        for key in _OWN_TABLES:
            if getattr(measures.get(MORTALITY, usual := OwnSettings()), key) != getattr(usual, key):
                raise ValueError(f"hospital-wide mortality's {key} stands outside [measures.{MORTALITY}]. Move it.")
        return measures

    @field_validator("monitor")
    @classmethod
    def _watches_what_is_on(cls, monitor: MonitorSettings | None, info: ValidationInfo) -> MonitorSettings | None:
        for name in sorted({*(monitor.measures if monitor else ())} - {MORTALITY, *info.data.get("measures", ())}):
            raise ValueError(f"measures names {name}, which is not on. Add a table [measures.{name}], or correct it.")
        return monitor

    @property
    def monitored_ids(self) -> list[str]:
        """The measures that are monitored."""
        return list(dict.fromkeys(self.monitor.measures or self.measure_ids)) if self.monitor else []

    @property
    def measure_ids(self) -> list[str]:
        """Those that are on."""
        return list(dict.fromkeys([MORTALITY, *self.measures]))

    def of_measure(self, measure_id: str) -> dict[str, Any]:
        """The keys that take the place of hospital-wide mortality's."""
        own = self.measures.get(measure_id, OwnSettings())
        shared = self.outcomes.model_dump(include={"limits", "significance"})
        outcomes = OutcomeSettings(**shared | own.outcomes.model_dump(exclude_unset=True))
        return {key: getattr(own, key) for key in _OWN_TABLES} | {"outcomes": outcomes}
