"""Every step and table of the pipeline."""

from pipeline.area import steps as area
from pipeline.engine.step import Step
from pipeline.ingest.tables import RAW_FILES, REJECTS
from pipeline.measures import steps as mortality
from pipeline.measures.trends import HOSPITAL_TRENDS, NATIONAL_TRENDS
from pipeline.population import steps as population
from pipeline.schema import Table

SUBJECTS: dict[str, tuple[Step, ...]] = {
    "mortality": mortality.STEPS,
    "population": population.STEPS,
    "area": area.STEPS,
}
STEPS = tuple(step for steps in SUBJECTS.values() for step in steps)

YEARLY_TABLES: tuple[Table, ...] = tuple(table for step in STEPS for table in step.tables)
UNPARTITIONED_TABLES = (RAW_FILES, REJECTS, HOSPITAL_TRENDS, NATIONAL_TRENDS)
