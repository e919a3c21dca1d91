"""The `--out` folder of `rsmr profile` and `rsmr monitor`: their tables, and a report beside them."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

from pipeline.errors import InputError
from pipeline.report.content import Content, Measure, add_mortality
from pipeline.report.csv_files import write_csv
from pipeline.report.footnotes import Notices
from pipeline.report.hospital_figures import Tables
from pipeline.report.writing import FILES, PAGE, with_limit, write_report
from pipeline.settings import Settings
from pipeline.settings.analysis import ReportSettings
from pipeline.warehouse import outputs
from pipeline.warehouse.access import Access
from pipeline.warehouse.outputs import LEDGER, REPORT, UNSUPPRESSED

PATIENT_TABLES = ("patient_risks", "rejects")


def check_profile_folder(out: Path, tables: Iterable[str], sources: Iterable[Path]) -> None:
    check_results_folder(out, tables, sources, "profile", FILES)


def check_results_folder(
    out: Path, tables: Iterable[str], sources: Iterable[Path], command: str, files: Sequence[str]
) -> None:
    """Stop, before any work, if a command could not write these tables and its report's `files` into `out`."""
    names = _result_files(tables, files)
    targets = {(out / name).resolve() for name in names}
    for source in sources:
        if source.resolve() in targets:
            raise InputError(f"{source}: a result would replace this file. Give another --out.")
    outputs.refuse_exposure(out)
    outputs.refuse_foreign(out, names, command)
    for ledger in (out / REPORT).rglob(LEDGER):
        raise InputError(f"{ledger.parent}: it holds other results, and {REPORT}/ is for sharing. Give another --out.")


def write_profile(
    tables: Tables, out: Path, settings: Settings, notes: Sequence[str], title: str, notices: Notices | None
) -> Path:
    """Write `rsmr profile`'s tables as CSV and Parquet, and its report. Returns the page's path."""
    public = {name: table for name, table in tables.items() if name not in PATIENT_TABLES}
    report = partial(write_profile_report, public, notes=notes, title=title, notices=notices)
    return write_results(tables, out, settings, report, "profile", FILES)


def write_results(
    tables: Tables,
    out: Path,
    settings: Settings,
    report: Callable[[Path, Settings], object],
    command: str,
    files: Sequence[str],
) -> Path:
    """A command's tables, and the `files` that `report` writes into a folder. Returns the page's path."""
    names = _result_files(tables, files)
    folder = REPORT if settings.report.suppress_up_to else UNSUPPRESSED
    outputs.ignore_in_git(out, [name for name in names if not name.startswith(f"{REPORT}/")])
    with outputs.replacing(out, names, command, private=Access.of_group(settings.engine.group)) as staging:
        for name, table in tables.items():
            write_csv(table, staging / f"{name}.csv")
            table.to_parquet(staging / f"{name}.parquet", index=False)
        report(staging / folder, settings)
        if folder != REPORT and (out / REPORT / PAGE).is_file():
            report(staging / REPORT, with_limit(settings, ReportSettings().suppress_up_to))
    return out / folder / PAGE


def write_profile_report(
    tables: Tables, out: Path, settings: Settings, notes: Sequence[str], title: str, notices: Notices | None
) -> Path:
    """Write the report of `rsmr profile` into the folder `out`."""
    write_report(profile_content(tables, settings, notes, title, notices), out)
    return out / PAGE


def profile_content(
    tables: Tables, settings: Settings, notes: Sequence[str], title: str, notices: Notices | None
) -> Content:
    notices = notices or Notices()
    measure = Measure("RSMR", "Risk Standardized Mortality Rate", "mortality", "overall", notices.period)
    title = settings.report.title.strip() or title
    content = Content(title, settings.report.suppress_up_to, settings.intervals.level, measure)
    add_mortality(content, tables, settings, notices)
    # The models' own notes are shown with the models, unless they would tell a withheld count.
    of_models = tuple(note for note in tables["division_models"]["note"] if note)
    content.add_notes([note for note in notes if not note.endswith(of_models)])
    return content


def _result_files(tables: Iterable[str], files: Sequence[str]) -> list[str]:
    return [
        *(f"{name}.{kind}" for name in tables for kind in ("csv", "parquet")),
        *(f"{folder}/{name}" for folder in (REPORT, UNSUPPRESSED) for name in files),
    ]
