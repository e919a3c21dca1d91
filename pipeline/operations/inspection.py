"""What the raw files hold, and what stands in the way of a run. Nothing is published."""

from collections.abc import Iterator, Sequence
from datetime import date

from pipeline.area.reading import read_library
from pipeline.errors import InputError
from pipeline.ingest.catalog import ParsedFile, ParsedTable
from pipeline.ingest.coverage import whole_calendar_years
from pipeline.ingest.files import WRITING, parse_files
from pipeline.ingest.selection import CLAIM_KINDS, CLINICAL_KINDS, Selection
from pipeline.ingest.support import Support, claims_by_month
from pipeline.mortality.coverage import coverage_notes
from pipeline.mortality.period import Period
from pipeline.mortality.rules import limitations, unsupported
from pipeline.population.reading import read_file
from pipeline.warehouse import sql
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted

Finding = str | InputError
_YEARS_SHOWN = 12


def inspect(workspace: Workspace) -> Iterator[Finding]:
    """Lines for the user, and each problem as it is met."""
    files = []
    with workspace.writing(WRITING):
        for result in parse_files(workspace):
            if isinstance(result, InputError):
                yield result
                continue
            files.append(result)
            for table in result.tables:
                yield from _table_lines(table)
    yield from _census_lines(workspace)
    yield from _ahrq_lines(workspace)
    yield from _year_lines(workspace, files)


def _table_lines(table: ParsedTable) -> Iterator[str]:
    span = ", {} to {}".format(*table.span) if table.span else ""
    yield f"{table.name}: {table.layout}, {counted(table.rows, 'row')}{span}"
    yield from (f"  {note}" for note in table.notes)


def _census_lines(workspace: Workspace) -> Iterator[Finding]:
    with sql.ordered_connection() as db:
        for path in workspace.raw_files("census"):
            name = workspace.name_of(path)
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


def _ahrq_lines(workspace: Workspace) -> Iterator[Finding]:
    try:
        library = read_library(workspace)
    except InputError as error:
        yield error
        return
    for (icd_version, release), sets in sorted(library.sets.items()):
        yield f"raw/ahrq: {counted(len(sets), f'ICD-{icd_version} code set')} of release {release}"
    for release in sorted({release for release, _ in library.models}):
        count = sum(bool(model.coefficients) for (own, _), model in library.models.items() if own == release)
        yield f"raw/ahrq: {counted(count, 'risk model')} of release {release}"


def _year_lines(workspace: Workspace, files: Sequence[ParsedFile]) -> Iterator[Finding]:
    months = claims_by_month(Selection.of(files, date.min, date.max, CLAIM_KINDS))
    years = sorted({Period.of(month).year for month, count in months.items() if count})
    by_year = {}
    for year in years[-_YEARS_SHOWN:]:
        try:
            by_year[year] = list(_mortality_findings(workspace, files, Period(year)))
        except InputError as error:
            yield error
    if by_year:
        shared = [line for line in by_year[min(by_year)] if all(line in found for found in by_year.values())]
        yield f"\nMortality years (July to June): {years[0]} to {years[-1]}"
        yield from (f"  {line}" for line in shared)
        for year, findings in by_year.items():
            own = [f"  {line}" for line in findings if line not in shared]
            yield "\n".join([str(year), *own]) if own else f"{year}: nothing {'else ' * bool(shared)}to note."
        if len(years) > _YEARS_SHOWN:
            yield f"Only the last {_YEARS_SHOWN} of {len(years)} years are described."
    whole = whole_calendar_years(months)
    if months:
        yield f"\nWhole calendar years, for area rates: {', '.join(map(str, whole)) or 'none'}"
    else:
        yield "\nraw/claims holds no usable claims."


def _mortality_findings(workspace: Workspace, files: Sequence[ParsedFile], period: Period) -> Iterator[str]:
    support = Support.of(Selection.of(files, period.window_start, period.window_end, CLAIM_KINDS))
    for rule, reason in unsupported(support, workspace.settings.cohort).items():
        yield f"The rule {rule} cannot be applied: {reason}."
    yield from limitations(support)
    yield from coverage_notes(support, period)
    if not Selection.of(files, period.start, period.end, CLINICAL_KINDS).sources:
        yield "There are no clinical values, so the measure is claims-only."
