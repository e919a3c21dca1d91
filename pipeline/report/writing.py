"""Writing a report and its exports. Only a suppressed one goes into a folder for sharing."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.errors import InputError
from pipeline.report.care_compare import CSV_FILES, care_compare_files
from pipeline.report.content import Content, Measure, add_mortality
from pipeline.report.page import page_html
from pipeline.report.rates import Tables
from pipeline.report.text import write_csv
from pipeline.report.workbook import workbook_bytes
from pipeline.report.year import REPORTED_SUBJECTS, year_content
from pipeline.settings import Settings
from pipeline.settings.report import ReportSettings
from pipeline.warehouse import published
from pipeline.warehouse.files import atomic, file_hash, value_hash
from pipeline.warehouse.outputs import (
    LEDGER,
    REPORT,
    REPORTS,
    UNSUPPRESSED,
    ignore_in_git,
    refuse_exposure,
    refuse_foreign,
    replacing,
)
from pipeline.warehouse.workspace import Workspace

_PAGE, _WORKBOOK, _FINGERPRINT = "index.html", "results.xlsx", ".fingerprint"
_FILES = (_PAGE, _WORKBOOK, *CSV_FILES)
_EXPORT_WRITERS = ("workbook.py", "sheets.py", "care_compare.py", "text.py", "writing.py")


def write_year_report(workspace: Workspace, year: int, force: bool = False) -> Path:
    """Write `reports/YYYY/`, or with suppression off `unsuppressed/YYYY/`, and return the page's path.

    If the other exists too, it is kept up to date, so that the two never disagree.
    """
    shared, private = (workspace.root / name / str(year) for name in (REPORTS, UNSUPPRESSED))
    is_suppressed = bool(workspace.settings.report.suppress_up_to)
    with workspace.writing(f"report-{year}"):
        if is_suppressed or shared.is_dir():
            _write_year(_with_limit(workspace, _limit_for_sharing(workspace, shared)), year, shared, force)
        if not is_suppressed or private.is_dir():
            ignore_in_git(private.parent)
            _write_year(_with_limit(workspace, 0), year, private, force)
    return (shared if is_suppressed else private) / _PAGE


def tighten_reports(workspace: Workspace) -> list[int]:
    """Rewrite the reports for sharing that may show more than today's settings allow, and return their years."""
    today, years = workspace.settings.report, []
    for year in sorted({year for subject in REPORTED_SUBJECTS for year in published.years(workspace, subject)}):
        folder = workspace.root / REPORTS / str(year)
        then = _fingerprint(folder)
        is_laxer = then.get("suppress_up_to", 0) < _limit_for_sharing(workspace, folder) or (
            then["suppression"] != "strict" == today.suppression
        )
        if is_laxer and any((folder / name).is_file() for name in _FILES):
            write_year_report(workspace, year)
            years.append(year)
    return years


def check_profile_folder(out: Path, tables: Iterable[str], sources: Iterable[Path]) -> None:
    """Stop, before any work, if `rsmr profile` could not write these tables and its report into `out`."""
    names = _profile_files(tables)
    targets = {(out / name).resolve() for name in names}
    for source in sources:
        if source.resolve() in targets:
            raise InputError(f"{source}: a result would replace this file. Give another --out.")
    refuse_exposure(out)
    refuse_foreign(out, names, "profile")
    for ledger in (out / REPORT).rglob(LEDGER):
        raise InputError(f"{ledger.parent}: it holds other results, and {REPORT}/ is for sharing. Give another --out.")


def write_profile(
    tables: Tables,
    out: Path,
    settings: Settings,
    notes: Sequence[str],
    title: str,
    hospitals: pd.DataFrame | None,
) -> Path:
    """Write `rsmr profile`'s tables as CSV and Parquet, and its report. Returns the page's path."""
    names = _profile_files(tables)
    folder = REPORT if settings.report.suppress_up_to else UNSUPPRESSED
    ignore_in_git(out, [name for name in names if not name.startswith(f"{REPORT}/")])
    with replacing(out, names, "profile") as staging:
        for name, table in tables.items():
            write_csv(table, staging / f"{name}.csv")
            table.to_parquet(staging / f"{name}.parquet", index=False)
        public = {name: table for name, table in tables.items() if name not in ("patient_risks", "rejects")}
        write_profile_report(public, staging / folder, settings, notes, title, hospitals)
        if folder != REPORT and (out / REPORT / _PAGE).is_file():
            suppressing = _limited(settings, ReportSettings().suppress_up_to)
            write_profile_report(public, staging / REPORT, suppressing, notes, title, hospitals)
    return out / folder / _PAGE


def write_profile_report(
    tables: Tables,
    out: Path,
    settings: Settings,
    notes: Sequence[str],
    title: str,
    hospitals: pd.DataFrame | None,
) -> Path:
    """Write the report of `rsmr profile` into the folder `out`. `hospitals` has names and attributes."""
    measure = Measure("RSMR", "Risk Standardized Mortality Rate", "mortality", "overall")
    title = settings.report.title.strip() or title
    content = Content(title, settings.report.suppress_up_to, settings.intervals.level, measure)
    add_mortality(content, tables, settings, hospitals)
    # The models' own notes are shown with the models, unless they would tell a withheld count.
    of_models = tuple(note for note in tables["division_models"]["note"] if note)
    content.add_notes([note for note in notes if not note.endswith(of_models)])
    _write(content, _page(content), out)
    return out / _PAGE


def _profile_files(tables: Iterable[str]) -> list[str]:
    return [
        *(f"{name}.{kind}" for name in tables for kind in ("csv", "parquet")),
        *(f"{folder}/{name}" for folder in (REPORT, UNSUPPRESSED) for name in _FILES),
    ]


def _limit_for_sharing(workspace: Workspace, folder: Path) -> int:
    """With suppression off: the limit that the folder's report had, and at least the default."""
    earlier = _fingerprint(folder).get("suppress_up_to", 0)
    return workspace.settings.report.suppress_up_to or max(earlier, ReportSettings().suppress_up_to)


def _limited(settings: Settings, limit: int) -> Settings:
    return settings.model_copy(update={"report": settings.report.model_copy(update={"suppress_up_to": limit})})


def _with_limit(workspace: Workspace, limit: int) -> Workspace:
    return replace(workspace, settings=_limited(workspace.settings, limit))


def _write_year(workspace: Workspace, year: int, folder: Path, force: bool) -> None:
    """Unless the folder already shows just this. The fingerprint covers the files too, so a missing one is redone."""
    content = year_content(workspace, year)
    page = _page(content)
    exported = {name: _frame_hash(frame) for name, frame in content.frames.items()}
    writers = [file_hash(Path(__file__).with_name(name)) for name in _EXPORT_WRITERS]

    def hashes() -> list[str]:
        return [file_hash(folder / name) for name in _FILES if (folder / name).is_file()]

    def fingerprint() -> dict[str, Any]:
        suppression = workspace.settings.report.model_dump(include={"suppress_up_to", "suppression"})
        return {"sha256": value_hash([page, exported, writers, hashes()]), **suppression}

    if force or _fingerprint(folder) != fingerprint():
        is_from_first_release = (folder / _FINGERPRINT).is_file() and not _fingerprint(folder)
        with replacing(folder, _FILES, "run", hashes() if is_from_first_release else ()) as staging:
            _write(content, page, staging)
        with atomic(folder / _FINGERPRINT) as partial:
            partial.write_text(json.dumps(fingerprint()), encoding="ascii")


def _fingerprint(folder: Path) -> dict[str, Any]:
    """Empty if there is none, or only the first release's bare hash."""
    text = (folder / _FINGERPRINT).read_text(encoding="ascii") if (folder / _FINGERPRINT).is_file() else ""
    return dict(json.loads(text)) if text.startswith("{") else {}


def _page(content: Content) -> str:
    return page_html(content, [_WORKBOOK, *care_compare_files(content)])


def _write(content: Content, page: str, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in care_compare_files(content).items():
        # Without the byte order mark, Excel garbles accents.
        write_csv(table, folder / name, encoding="utf-8-sig")
    (folder / _WORKBOOK).write_bytes(workbook_bytes(content))
    (folder / _PAGE).write_bytes(page.encode())


def _frame_hash(frame: pd.DataFrame) -> int:
    return int(pd.util.hash_pandas_object(frame).sum())
