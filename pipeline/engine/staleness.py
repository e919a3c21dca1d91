"""Whether a step's staged result still follows from today's files, settings and code."""

from pipeline.engine.record import Inputs, Record, code_hash, read_record, setting_values
from pipeline.engine.step import Step
from pipeline.errors import InputError, PublishError
from pipeline.warehouse.workspace import Workspace


def upstream_records(workspace: Workspace, step: Step, year: int) -> dict[str, Record]:
    """The records that the step would build on. Refuses any that a blocking check has failed."""
    return {source.name: usable_record(workspace, source, year) for source in step.all_upstream}


def usable_record(workspace: Workspace, step: Step, year: int) -> Record:
    record = read_record(workspace.storage, step.name, year)
    if record is None:
        raise PublishError(f"{step.name} has not been made for {year}. Materialize it first.")
    if record.errors:
        raise InputError(refusal(record, step, year))
    advisory = {check.name for check in step.checks if not check.is_blocking or not check.problem}
    for name, problem in record.problems.items():
        if problem and name not in advisory:
            raise PublishError(f"The check {name} failed for {year}: {problem}. Nothing was published.")
    return record


def refusal(record: Record, step: Step, year: int) -> str:
    names = ", ".join(dict.fromkeys(f'"{error["check"]}"' for error in record.errors))
    return "\n".join(
        [
            f"The files of {step.subject} year {year} are not fit to publish.",
            *(f"  {error['check']}: {error['message']}" for error in record.errors),
            f"  If the files are right as they are, set accept = [{names}] under [input] in rsmr.toml.",
        ]
    )


def current_inputs(workspace: Workspace, step: Step, year: int, upstream: dict[str, Record]) -> Inputs:
    return Inputs(
        code=code_hash(),
        sources=dict(step.sources(workspace, year)),
        upstream={name: record.version for name, record in upstream.items()},
    )


def is_fresh(workspace: Workspace, record: Record, inputs: Inputs) -> bool:
    return (
        record.inputs == inputs
        and record.settings == setting_values(workspace.settings, set(record.settings))
        and all(workspace.storage.size(file["key"]) == file["bytes"] for file in record.files.values())
    )
