"""Whose the yearly files are, as far as their names tell. That holds where a manifest is damaged or gone."""

from pipeline.linking.diagnoses import LINKED_DIAGNOSES
from pipeline.linking.period import Timing
from pipeline.measures.reference_model import REFERENCE_FILE
from pipeline.monitoring import steps as monitoring
from pipeline.settings import MORTALITY
from pipeline.subjects import every_step, subjects
from pipeline.warehouse.published import LINKING, export_key, is_linking, table_key, year_of
from pipeline.warehouse.workspace import Workspace


def yearly_files(workspace: Workspace) -> dict[str, tuple[str, int]]:
    """The subject and year of each table and saved model that is stored."""
    subject_of = {table.name: step.subject for step in every_step(subjects(workspace.root)) for table in step.tables}
    found = {}
    for key in workspace.storage.keys(""):
        if year := year_of(key):
            *above, table, _, _ = key.split("/")
            prefix = above[-1] if above else ""
            if key == export_key(REFERENCE_FILE, year, prefix):
                found[key] = (prefix or MORTALITY, year)
            elif key == table_key(LINKED_DIAGNOSES.name, year, prefix) and is_linking(prefix or LINKING):
                found[key] = (Timing.of(prefix or LINKING).history_subject, year)
            elif key == table_key(table, year, prefix) and table in (own.name for own in monitoring.TABLES):
                found[key] = (monitoring.subject_of(prefix or MORTALITY), year)
            elif key == table_key(table, year, prefix) and (subject := prefix or subject_of.get(table)):
                found[key] = (subject, year)
    return found
