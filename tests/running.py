"""Running steps and commands in the test's own process."""

import contextlib
import io
from types import SimpleNamespace

from pipeline.cli import main
from pipeline.engine.publishing import publish
from pipeline.engine.runner import run_steps
from pipeline.ingest.scanning import scan
from pipeline.settings import Settings
from pipeline.subjects import SUBJECTS
from pipeline.warehouse import published
from pipeline.warehouse.workspace import Workspace


def run_year(workspace, steps, year):
    """Run steps in the order given and publish each subject, as the Dagster assets do."""
    outcomes = {}
    for step in steps:
        outcomes |= run_steps(workspace, [step], year)
    for subject in dict.fromkeys(step.subject for step in steps):
        publish(workspace, [step for step in steps if step.subject == subject], year)
    return outcomes


def said(record):
    return [*record.notes, *(finding["message"] for finding in record.findings)]


class Result:
    """A year of a data folder, run without Dagster. Index it by table."""

    def __init__(self, root, year, steps=SUBJECTS["mortality"], **settings):
        self.workspace, self.year = Workspace.open(root, Settings(**settings)), year
        scan(self.workspace)
        records = [outcome.record for outcome in run_year(self.workspace, steps, year).values()]
        self.notes = "\n".join(note for record in records for note in said(record))
        self.no_data, self.facts = records[-1].no_data, records[-1].facts

    def __getitem__(self, table):
        return published.frame(self.workspace, table, self.year)


def rsmr(*arguments, status=0):
    """The command's `out` and `err`, after checking its exit status."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        found = main([str(argument) for argument in arguments])
    assert found == status, out.getvalue() + err.getvalue()
    return SimpleNamespace(out=out.getvalue(), err=err.getvalue())


def link(root, folder, *files):
    """Make shared files appear in raw/<folder>, where they lie."""
    (root / "raw" / folder).mkdir(parents=True, exist_ok=True)
    for file in files:
        if file.name != "SOURCES.md":
            (root / "raw" / folder / file.name).symlink_to(file)
    return root
