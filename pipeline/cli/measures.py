"""`rsmr measures`: which there are, whether their declarations hold, and what the files lack for each."""

import argparse
import shlex
import tempfile
from collections.abc import Iterator, Sequence
from datetime import date
from pathlib import Path

from pipeline import sql
from pipeline.cli.commands import check_out_folder, report_lines
from pipeline.cli.copying import copying, left_behind, own_folder
from pipeline.cli.terminal import wrapped
from pipeline.engine.step import StepContext
from pipeline.errors import InputError
from pipeline.ingest.catalog import ParsedFile
from pipeline.ingest.coverage import empty_months, in_words
from pipeline.ingest.scanning import scan
from pipeline.ingest.selection import CLAIM_KINDS, HISTORY_KINDS, Selection
from pipeline.ingest.support import HistorySupport, Support, claims_by_month
from pipeline.linking.period import Period
from pipeline.measures.declaration import (
    DECLARATION,
    Measure,
    looks_back,
    measure_of,
    read_measure,
    scoped,
    shipped_measures,
    timing_of,
)
from pipeline.measures.delivery import foreseen_limitations
from pipeline.measures.results import UNVALIDATED
from pipeline.measures.rule_tables import RULE_TABLES
from pipeline.paths import default_data_folder
from pipeline.reference.tables import MEASURES_DIR
from pipeline.report.comparison import Comparison, write_comparison
from pipeline.report.measure_words import event_words, period_words
from pipeline.settings import MORTALITY, check_measure_id
from pipeline.settings.file import SETTINGS_FILE, read_settings
from pipeline.subjects import steps_of
from pipeline.warehouse import published
from pipeline.warehouse.files import visible_files
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import suggestion

_ANY_YEAR = 0
"""No folder has this year's name, so it takes the tables that serve all years."""


def measures(arguments: argparse.Namespace) -> None:
    _check_usage(arguments)
    root = arguments.data or default_data_folder()
    if not (arguments.data or arguments.copy or arguments.compare or arguments.year or root.is_dir()):
        for name in shipped_measures():
            print(*_description(read_measure(MEASURES_DIR / name), name == MORTALITY, []), "", sep="\n")
        print("Give --data DIR to see your own measures too, and what the files lack for each.")
        return
    workspace = Workspace.open(root, read_settings(root))
    if arguments.copy:
        _copy(workspace, arguments.copy, arguments.new, root)
    elif arguments.compare:
        check_out_folder(arguments.out)
        comparison = Comparison.read(workspace, arguments.compare, arguments.year)
        page = write_comparison(workspace, comparison, arguments.out)
        print(*map(wrapped, comparison.lines), *comparison.table_lines(), *report_lines(page), sep="\n")
    else:
        _list(workspace, arguments.year)


def _check_usage(arguments: argparse.Namespace) -> None:
    if bool(arguments.copy) != bool(arguments.new) or (arguments.copy and arguments.year):
        raise InputError("A copy takes --copy ID --as NEW, and no --year.")
    if bool(arguments.compare) != bool(arguments.out) or (arguments.compare and not arguments.year):
        raise InputError("A comparison takes --compare A,B --year Y --out DIR.")
    if arguments.compare and len(arguments.compare) != 2:
        raise InputError("--compare: give two different measures, as in mortality,claims_only.")


def _known_ids(workspace: Workspace) -> list[str]:
    """Any folder under measures/ counts, so that a misnamed one is not passed over."""
    folders = [folder.name for folder in sorted(workspace.root.glob("measures/[!.]*")) if visible_files(folder)]
    own = [name for name in folders if (workspace.root / "measures" / name).is_dir()]
    return list(dict.fromkeys([*shipped_measures(), *own, *workspace.settings.measure_ids]))


def _validated(workspace: Workspace, measure_id: str) -> Workspace:
    """As the measure sees it, once its first step has passed for every year that has tables of its own."""
    folder = workspace.root / "measures" / measure_id
    if measure_id == MORTALITY and visible_files(folder):
        raise InputError(f"{folder}: nothing here is read. Hospital-wide mortality's tables belong in rules/.")
    if measure_id not in shipped_measures():
        try:
            check_measure_id(measure_id)
        except ValueError as error:
            raise InputError(f"{folder}: {error}") from None
        if not (folder / DECLARATION).is_file():
            declared = [file.parent.name for file in folder.parent.glob(f"*/{DECLARATION}")]
            remedy = suggestion(measure_id, [*shipped_measures(), *declared], "Declare the measure there.")
            raise InputError(f"{folder / DECLARATION}: there is no such file, so no measure {measure_id}. {remedy}")
    own = scoped(measure_id, workspace)
    (step,) = (step for step in steps_of(own.root, measure_id, workspace.settings) if RULE_TABLES in step.tables)
    years = own_folder(own.root, measure_id).glob("[0-9][0-9][0-9][0-9]")
    for year in (_ANY_YEAR, *sorted(int(folder.name) for folder in years)):
        step.sources(own, year)
        with tempfile.TemporaryDirectory() as scratch, sql.connect() as db:
            step.run(StepContext(own, year, own.settings, db, Path(scratch), {}, {}))
    return own


def _list(workspace: Workspace, year: int | None) -> None:
    problems, files, codes = [], [], dict[str, str]()
    try:
        files = scan(workspace) if visible_files(workspace.root / "raw") else []
        remark = "" if files else "raw/ holds no claims yet, so nothing is said of what the files lack."
    except InputError as error:
        problems, remark = [str(error)], "The raw files cannot be read, so nothing is said of what they lack."
    for name in _known_ids(workspace):
        is_on = name in workspace.settings.measure_ids
        try:
            own = _validated(workspace, name)
        except InputError as error:
            problems.append(str(error))
            print(f"{name} ({'on' if is_on else 'off'}): NOT VALID. The cause is below.\n")
            continue
        measure = measure_of(own)
        print(*_description(measure, is_on, published.years(workspace, name)), sep="\n")
        lines = []
        if (first := codes.setdefault(measure.code, name)) != name:
            lines.append(f"Its code {measure.code} is that of {first}, so their exports look alike. Give it its own.")
        if measure.is_shipped and (replaced := _replaced(own, measure)):
            lines.append(f"Changed here: {', '.join(replaced)}.")
        print(*(wrapped(line, "  ") for line in lines), *_file_lines(own, files, year), "", sep="\n", flush=True)
    print(*filter(None, [remark]), f"To switch a measure on, add [measures.ID] to {SETTINGS_FILE}.", sep="\n")
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))


def _description(measure: Measure, is_on: bool, years: Sequence[int]) -> Iterator[str]:
    whose = "shipped" if measure.is_shipped else "your own"
    yield f"{measure.id} ({whose}, {'on' if is_on else 'off'}): {measure.name}"
    done = f" Published: {', '.join(map(str, years))}." * bool(years)
    yield wrapped(f"{event_words(measure).capitalize()}; {period_words(measure)}.{done}", "  ")
    own = f"{UNVALIDATED} " * (not measure.is_shipped)
    yield wrapped(own + measure.provenance, "  ")


def _replaced(workspace: Workspace, measure: Measure) -> list[str]:
    files = visible_files(own_folder(workspace.root, measure.id))
    return [*measure.overridden, *(workspace.name_of(file) for file in files if file.suffix.lower() != ".md")]


def _file_lines(workspace: Workspace, files: Sequence[ParsedFile], year: int | None) -> list[str]:
    """For the year asked for, or else the last that the claims cover whole."""
    months = claims_by_month(Selection.of(files, date.min, date.max, CLAIM_KINDS))
    if not any(months.values()):
        return ["  The files have no usable claims."] * bool(files)
    timing = timing_of(measure_of(workspace))
    periods = [Period.of(month, timing) for month, count in sorted(months.items()) if count]
    whole = [period for period in periods if not empty_months(months, period.single_years[-1].start, period.end)]
    period = Period(year, timing) if year else (whole or periods)[-1]
    try:
        lacks = list(_lacks(workspace, files, months, period))
    except InputError as error:
        lacks = [str(error)]
    if not lacks:
        return [f"  For {period.year}, the files have what it needs. `rsmr check` judges their quality."]
    return [f"  For {period.year}, what the files lack:", *(wrapped(line, "  - ") for line in lacks)]


def _lacks(workspace: Workspace, files: Sequence[ParsedFile], months: dict[date, int], period: Period) -> Iterator[str]:
    measure, terms = measure_of(workspace), measure_of(workspace).model.terms
    if missing := empty_months(months, period.start, period.end):
        yield f"The claims do not cover {in_words(missing)}, of its period."
    selection = Selection.of(files, period.window_start, period.window_end, CLAIM_KINDS)
    if not selection.tables["claims"]:
        return
    support, before = Support.of(selection), Period(period.year - period.timing.years, period.timing).single_years[-1]
    if looks_back(measure) and not support.links_stays:
        yield "The claims have no patient identifiers, so no earlier stay gives comorbidities."
    elif looks_back(measure) and not missing and (unseen := empty_months(months, before.start, before.end)):
        yield f"The claims do not cover {in_words(unseen)}, of its look-back, so comorbidities are undercounted."
    yield from foreseen_limitations(workspace, files, period, support)
    history = HistorySupport.of(Selection.of(files, period.window_start, period.window_end, HISTORY_KINDS))
    if absent := [name for name in measure.model.history if name not in history.history_settings]:
        yield f"There are no {' or '.join(absent)} claims, so fewer comorbidities are found."
    if "ed_transfer" in terms and not history.has_emergency_visits:
        yield "The term ed_transfer is left out: it needs outpatient claims with revenue centres."
    extra = {*terms, *measure.strata} & {*workspace.settings.input.extra_columns}
    if columns := sorted(extra - {*support.extra_columns}):
        yield f"No file of its period has the column {' or '.join(columns)}."
    if "elixhauser" in terms and not support.has_poa:
        yield "The claims have no present-on-admission flags, so the Elixhauser measures that need them are left out."


def _copy(workspace: Workspace, original: str, new: str, root: Path) -> None:
    if original not in (known := _known_ids(workspace)):
        raise InputError(f"--copy: there is no measure {original}. {suggestion(original, known)}")
    with copying(_validated(workspace, original), new) as (folder, replacements):
        _validated(workspace, new)
    print(f"Wrote {folder}, a copy of {original}. Edit {DECLARATION} and the tables beside it.")
    if replacements:
        print(wrapped(f"It holds your own tables of {original}: {', '.join(map(workspace.name_of, replacements))}."))
    print(*left_behind(workspace.settings, original, new), sep="\n", end="")
    print(f"\nTo run it: rsmr run --data {shlex.quote(str(root))} --year Y --measure {new}")
