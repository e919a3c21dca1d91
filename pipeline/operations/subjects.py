"""Every step and table of the pipeline."""

from pipeline.area import steps as area
from pipeline.mortality import steps as mortality
from pipeline.population import steps as population
from pipeline.warehouse.schema import Table
from pipeline.warehouse.step import Step
from pipeline.warehouse.tables.raw import RAW_FILES, REJECTS
from pipeline.warehouse.tables.trends import HOSPITAL_TRENDS, NATIONAL_TRENDS

SUBJECTS: dict[str, tuple[Step, ...]] = {
    "mortality": mortality.STEPS,
    "population": population.STEPS,
    "area": area.STEPS,
}
STEPS = tuple(step for steps in SUBJECTS.values() for step in steps)

YEARLY_TABLES: tuple[Table, ...] = tuple(table for step in STEPS for table in step.tables)
UNPARTITIONED_TABLES = (RAW_FILES, REJECTS, HOSPITAL_TRENDS, NATIONAL_TRENDS)
