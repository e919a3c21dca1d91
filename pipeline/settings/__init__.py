"""Every key of `rsmr.toml`, with its default. Plain values only: `file.py` reads and writes the file."""

from pydantic import Field

from pipeline.settings.area import AreaSettings
from pipeline.settings.cohort import CohortSettings
from pipeline.settings.input import InputSettings
from pipeline.settings.intervals import IntervalSettings, OutcomeSettings
from pipeline.settings.model import ModelSettings
from pipeline.settings.operating import EngineSettings, ScheduleSettings
from pipeline.settings.population import PopulationSettings
from pipeline.settings.report import ReportSettings
from pipeline.settings.section import Section


class Settings(Section):
    """All settings."""

    seed: int = Field(default=0, ge=0, lt=2**128)
    """Decides each patient's one random stay and every sampler's draws."""
    reference_model: str = ""
    """A saved model to score against instead of fitting, relative to the data folder."""
    input: InputSettings = InputSettings()
    cohort: CohortSettings = CohortSettings()
    model: ModelSettings = ModelSettings()
    intervals: IntervalSettings = IntervalSettings()
    outcomes: OutcomeSettings = OutcomeSettings()
    population: PopulationSettings = PopulationSettings()
    area: AreaSettings = AreaSettings()
    report: ReportSettings = ReportSettings()
    engine: EngineSettings = EngineSettings()
    schedule: ScheduleSettings = ScheduleSettings()
