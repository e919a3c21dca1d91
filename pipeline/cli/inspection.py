"""What the raw files hold, and what stands in the way of a run. Nothing is published."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date

from pipeline import sql
from pipeline.area import steps as area
from pipeline.area.reading import read_library
from pipeline.engine.runner import run_steps
from pipeline.engine.staleness import refusal
from pipeline.engine.step import Step
from pipeline.errors import InputError
from pipeline.ingest.catalog import ParsedFile, ParsedTable
from pipeline.ingest.coverage import whole_calendar_years
from pipeline.ingest.files import WRITING, parse_files
from pipeline.ingest.scanning import scan, write_file_tables
from pipeline.ingest.selection import CLAIM_KINDS, CLINICAL_KINDS, Selection
from pipeline.ingest.support import Support, claims_by_month
from pipeline.measures import steps as mortality
from pipeline.measures.period import Period
from pipeline.measures.rules import limitations, unsupported
from pipeline.population.reading import read_file
from pipeline.warehouse.simulated import reference_files
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted

Line = str | InputError
_YEARS_SHOWN = 12
_GATED_MORTALITY = mortality.STEPS[: mortality.STEPS.index(mortality.QUALITY) + 1]


def inspect(workspace: Workspace, years: Sequence[int] | None = None) -> Iterator[Line]:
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
                yield from _table_lines(table)
    yield from _census_lines(workspace)
    yield from _ahrq_lines(workspace)
    if is_readable:
        try:
            scan(workspace)
            write_file_tables(workspace)
        except InputError as error:
            yield error
        else:
            yield from _year_lines(workspace, files, years)


def _table_lines(table: ParsedTable) -> Iterator[str]:
    span = ", {} to {}".format(*table.span) if table.span else ""
    yield f"{table.name}: {table.layout}, {counted(table.rows, 'row')}{span}"
    yield from (f"  {note}" for note in table.notes)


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


def _year_lines(workspace: Workspace, files: Sequence[ParsedFile], wanted: Sequence[int] | None) -> Iterator[Line]:
    months = claims_by_month(Selection.of(files, date.min, date.max, CLAIM_KINDS))
    years = sorted({Period.of(month).year for month, count in months.items() if count})
    if not years:
        yield "\nraw/claims holds no usable claims."
        return
    yield f"\nMortality years (July to June): {years[0]} to {years[-1]}"
    judged = years[-_YEARS_SHOWN:] if wanted is None else [year for year in years if year in wanted]
    limits = {}
    for year in judged:
        try:
            limits[year] = list(_limits(workspace, files, Period(year)))
        except InputError as error:
            yield error
    shared = [line for line in next(iter(limits.values()), []) if all(line in own for own in limits.values())]
    yield from (f"  {line}" for line in shared)
    for year, own in limits.items():
        lines = [*(line for line in own if line not in shared), *_gate_lines(workspace, _GATED_MORTALITY, year)]
        yield from _under(str(year), lines)
    if len(judged) < len(years) and wanted is None:
        yield f"Only the last {_YEARS_SHOWN} of {len(years)} years are judged; name others with --year."
    whole = whole_calendar_years(months)
    yield f"\nWhole calendar years, for area rates: {', '.join(map(str, whole)) or 'none'}"
    if workspace.raw_files("ahrq"):
        calendar = sorted({month.year for month in months})
        for year in calendar[-_YEARS_SHOWN:] if wanted is None else [year for year in calendar if year in wanted]:
            yield from _under(f"Area rates of {year}", list(_gate_lines(workspace, [area.QUALITY], year)))


def _under(heading: str, lines: list[Line]) -> Iterator[Line]:
    yield heading if lines else f"{heading}: nothing else to note."
    yield from (line if isinstance(line, InputError) else f"  {line}" for line in lines)


def _limits(workspace: Workspace, files: Sequence[ParsedFile], period: Period) -> Iterator[str]:
    support = Support.of(Selection.of(files, period.window_start, period.window_end, CLAIM_KINDS))
    for rule, reason in unsupported(support, workspace.settings.cohort).items():
        yield f"The rule {rule} cannot be applied: {reason}."
    yield from limitations(support)
    if not Selection.of(files, period.start, period.end, CLINICAL_KINDS).sources:
        yield "There are no clinical values, so the measure is claims-only."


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
