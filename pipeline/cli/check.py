"""`rsmr check`: what the raw files hold, and what stands in the way of a run. Nothing is published."""

import argparse
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date

from pipeline import sql
from pipeline.area import steps as area
from pipeline.area.library import read_library
from pipeline.cli.commands import open_workspace
from pipeline.engine.runner import refusal, run_steps
from pipeline.engine.step import Step
from pipeline.errors import InputError
from pipeline.ingest.catalog import ParsedFile
from pipeline.ingest.coverage import whole_calendar_years
from pipeline.ingest.files import WRITING, parse_files
from pipeline.ingest.scanning import scan, write_file_tables
from pipeline.ingest.selection import CLAIM_KINDS, Selection
from pipeline.ingest.support import Support, claims_by_month
from pipeline.linking.period import Period, Timing
from pipeline.measures.declaration import DECLARATION, period_of, scoped
from pipeline.measures.delivery import foreseen_limitations
from pipeline.population.census_folder import read_file
from pipeline.progress import show_lines
from pipeline.settings import MORTALITY
from pipeline.subjects import steps_of
from pipeline.warehouse.files import visible_files
from pipeline.warehouse.simulated import reference_files
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted

Line = str | InputError
_YEARS_SHOWN = 12


def check(arguments: argparse.Namespace) -> None:
    workspace = open_workspace(arguments)
    if not visible_files(workspace.root / "raw"):
        raise InputError(f"{workspace.root / 'raw'}: there are no files. Put claims and enrolment in raw/claims.")
    problems = []
    show_lines(logging.WARNING)  # Its lines would repeat the findings.
    for finding in _inspect(workspace, arguments.year, arguments.measure):
        if isinstance(finding, InputError):
            problems.append(str(finding))
        else:
            print(finding, flush=True)
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))


def _inspect(workspace: Workspace, years: Sequence[int] | None, measures: Sequence[str]) -> Iterator[Line]:
    """Lines for the user, and each problem as it is met."""
    files, is_readable = [], True
    with workspace.writing(WRITING):
        for result in parse_files(workspace):
            if isinstance(result, InputError):
                is_readable = False
                yield result
                continue
            files.append(result)
            for table in result.tables:
                span = ", {} to {}".format(*table.span) if table.span else ""
                yield f"{table.name}: {table.layout}, {counted(table.rows, 'row')}{span}"
                yield from (f"  {note}" for note in table.notes)
    yield from _census_lines(workspace)
    yield from _ahrq_lines(workspace)
    if is_readable:
        try:
            scan(workspace)
            write_file_tables(workspace)
        except InputError as error:
            yield error
        else:
            yield from _year_lines(workspace, files, years, measures)


def _census_lines(workspace: Workspace) -> Iterator[Line]:
    with sql.ordered_connection() as db:
        for path in workspace.raw_files("census"):
            name = workspace.name_of(path)
            if path not in reference_files(workspace.root, "census"):
                yield f"{name}: the demo's, which serves only simulated claims"
                continue
            try:
                pieces = read_file(db, path, name, workspace.settings.input)
            except InputError as error:
                yield error
                continue
            for kind, series in dict.fromkeys((piece.kind, piece.series) for piece in pieces):
                own = [piece for piece in pieces if (piece.kind, piece.series) == (kind, series)]
                years = [piece.year for piece in own]
                dated = f", {series}, {min(years)} to {max(years)}" if any(years) else ""
                yield f"{name}: {kind.value}, {counted(max(len(piece.areas) for piece in own), 'area')}{dated}"


def _ahrq_lines(workspace: Workspace) -> Iterator[Line]:
    try:
        library = read_library(workspace)
    except InputError as error:
        yield error
        return
    yield from library.notes
    for (icd_version, release), sets in sorted(library.sets.items()):
        yield f"raw/ahrq: {counted(len(sets), f'ICD-{icd_version} code set')} of release {release}"
    for release in sorted({release for release, _ in library.models}):
        count = sum(bool(model.coefficients) for (own, _), model in library.models.items() if own == release)
        yield f"raw/ahrq: {counted(count, 'risk model')} of release {release}"


def _year_lines(
    workspace: Workspace, files: Sequence[ParsedFile], wanted: Sequence[int] | None, measures: Sequence[str]
) -> Iterator[Line]:
    months = claims_by_month(Selection.of(files, date.min, date.max, CLAIM_KINDS))
    if not any(months.values()):
        yield "\nraw/claims holds no usable claims."
        return
    for measure_id in (measure_ids := measures or workspace.settings.measure_ids):
        timing = Timing.of(steps_of(workspace.root, measure_id)[0].subject)
        years = sorted({Period.of(month, timing).year for month, count in months.items() if count})
        judged = years[-_YEARS_SHOWN:] if wanted is None else [year for year in years if year in wanted]
        span = "{0.start:%B} to {0.end:%B}".format(Period(years[0], timing)) + f", {timing.years} pooled" * (
            timing.years > 1
        )
        title = "Mortality years" if measure_id == MORTALITY else f"Years of {measure_id}"
        yield f"\n{title} ({span}): {years[0]} to {years[-1]}"
        yield from _measure_lines(workspace, files, measure_id, judged)
    for file in sorted(workspace.root.glob(f"measures/*/{DECLARATION}")) if not measures else ():
        if (name := file.parent.name) not in measure_ids:
            yield f"\nThe measure {name} is declared, and off. To switch it on, add [measures.{name}] to rsmr.toml."
    if len(judged) < len(years) and wanted is None:
        yield f"Only the last {_YEARS_SHOWN} of {len(years)} years are judged; name others with --year."
    whole = whole_calendar_years(months)
    yield f"\nWhole calendar years, for area rates: {', '.join(map(str, whole)) or 'none'}"
    if workspace.raw_files("ahrq") and not measures:
        calendar = sorted({month.year for month in months})
        for year in calendar[-_YEARS_SHOWN:] if wanted is None else [year for year in calendar if year in wanted]:
            yield from _under(f"Area rates of {year}", list(_gate_lines(workspace, [area.QUALITY], year)))


def _measure_lines(
    workspace: Workspace, files: Sequence[ParsedFile], measure_id: str, years: list[int]
) -> Iterator[Line]:
    limits, steps = {}, steps_of(workspace.root, measure_id)
    gated = steps[: [step.name for step in steps].index("cohort_quality") + 1]
    for year in years:
        try:
            limits[year] = list(_limits(scoped(measure_id, workspace), files, year))
        except InputError as error:
            yield error
    shared = [line for line in next(iter(limits.values()), []) if all(line in own for own in limits.values())]
    yield from (f"  {line}" for line in shared)
    for year, own in limits.items():
        yield from _under(
            str(year), [*(line for line in own if line not in shared), *_gate_lines(workspace, gated, year)]
        )


def _under(heading: str, lines: list[Line]) -> Iterator[Line]:
    yield heading if lines else f"{heading}: nothing else to note."
    yield from (line if isinstance(line, InputError) else f"  {line}" for line in lines)


def _limits(workspace: Workspace, files: Sequence[ParsedFile], year: int) -> Iterator[str]:
    period = period_of(workspace, year)
    support = Support.of(Selection.of(files, period.window_start, period.window_end, CLAIM_KINDS))
    return foreseen_limitations(workspace, files, period, support)


def _gate_lines(workspace: Workspace, steps: Sequence[Step], year: int) -> Iterator[Line]:
    """Stages the steps on this machine, which a run then finds up to date."""
    engine = workspace.settings.engine.model_copy(update={"scheduler": ""})
    workspace = replace(workspace, settings=workspace.settings.model_copy(update={"engine": engine}))
    for step in steps:
        try:
            record = run_steps(workspace, [step], year)[step.name].record
        except InputError as error:
            yield error
            return
        yield from (f"{found['severity']} ({found['check']}): {found['message']}" for found in record.findings)
        if record.errors:
            yield InputError(refusal(record, step, year))
        elif record.no_data:
            yield f"It gets no result. {record.no_data}"
        if record.errors or record.no_data:
            return
