"""Writing a year's reports and their exports. Only a suppressed one goes into a folder for sharing."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from pipeline.engine.record import READING_KEYS, Record, code_hash, setting_values
from pipeline.errors import DamagedError
from pipeline.measures.declaration import prefix_of
from pipeline.report.area.figures import area_content
from pipeline.report.area.writing import AREA_FILES, write_area_report
from pipeline.report.content import Content
from pipeline.report.csv_files import CSV_FILES, care_compare_files, write_csv
from pipeline.report.directory import FILE_NAME
from pipeline.report.footnotes import OVERRIDES
from pipeline.report.monitoring_years import monitoring_link, refresh_monitoring_pages
from pipeline.report.overview import Column, overview_html
from pipeline.report.page import page_html
from pipeline.report.subtraction import possibly_near
from pipeline.report.workbook import workbook_bytes
from pipeline.report.year_content import reported_subjects, year_content
from pipeline.settings import MORTALITY, Settings
from pipeline.settings.analysis import ReportSettings
from pipeline.subjects import measures_among, published_measures
from pipeline.warehouse import checksums, outputs, published, renaming
from pipeline.warehouse.files import atomic, file_hash, value_hash
from pipeline.warehouse.outputs import LEDGER, REPORTS, UNSUPPRESSED
from pipeline.warehouse.published import Manifest
from pipeline.warehouse.scratch import sweep
from pipeline.warehouse.swaps import writing_year
from pipeline.warehouse.workspace import Workspace

PAGE, _WORKBOOK, _RECORD = "index.html", "results.xlsx", ".fingerprint"
OVERVIEW, _INCOMPLETE = "overview.html", " incomplete"
FILES = (PAGE, _WORKBOOK, *CSV_FILES, *AREA_FILES)
_LIMIT = "report.suppress_up_to"
_MOST_REMEMBERED = 100
_columns_read: dict[str, Column] = {}


def write_year_report(workspace: Workspace, year: int, force: bool = False, measure_id: str = MORTALITY) -> Path:
    """Write the report under `reports/`, or with suppression off under `unsuppressed/`, and return the page's path.

    If the other exists too, it is kept up to date, so that the two never disagree. The front page comes after the
    report of area rates, which it links to.
    """
    if _links_to_areas(workspace, year, measure_id):
        write_year_report(workspace, year, force, "area")
    with workspace.writing(f"report-{year}"):
        for folder, limited in (folders := _year_folders(workspace, year, measure_id)).items():
            if not limited.settings.report.suppress_up_to:
                workspace.storage.access.close_tree(workspace.root / UNSUPPRESSED)
                outputs.ignore_in_git(workspace.root / UNSUPPRESSED)
            _write_year(limited, year, measure_id, folder, force)
        _write_overviews(workspace, year, is_thorough=True)
    return next(iter(folders)) / PAGE


def is_report_current(workspace: Workspace, year: int, measure_id: str) -> bool:
    folders = _year_folders(workspace, year, measure_id).items()
    is_fresh = all(_is_fresh(limited, year, measure_id, folder) for folder, limited in folders)
    if _links_to_areas(workspace, year, measure_id):
        is_fresh = is_fresh and is_report_current(workspace, year, "area")
    return is_fresh and all(overview.is_current for overview in _overviews(workspace, year))


def _links_to_areas(workspace: Workspace, year: int, measure_id: str) -> bool:
    return measure_id == MORTALITY and year in published.years(workspace, "area")


def area_report_path(workspace: Workspace, year: int) -> Path | None:
    """That in the folder which the settings ask for, if the year has one."""
    file = next(iter(_year_folders(workspace, year, "area"))) / PAGE
    return file if file.is_file() else None


def overview_path(workspace: Workspace, year: int) -> Path | None:
    """That in the folder which the settings ask for, if the year has one."""
    shared, private = _folders(workspace, year, MORTALITY)
    file = (shared if workspace.settings.report.suppress_up_to else private) / OVERVIEW
    return file if file.is_file() else None


def refresh_reports(workspace: Workspace) -> list[int]:
    """Rewrite the reports whose trend, hospitals' names or settings are no longer today's, and return their years.

    One that is otherwise stale, as after an upgrade or a user's edit, waits for a run of its own year.
    """
    refresh_monitoring_pages(workspace)
    years = set()
    for measure_id, year in reports_on_disk(workspace):
        for folder, limited in _year_folders(workspace, year, measure_id).items():
            record, inputs = _record(folder), _inputs(limited, year, measure_id)
            if _has_report(folder) and not (record and replace(record, code=code_hash()).is_fresh(limited, inputs)):
                with workspace.writing(f"report-{year}"):
                    _write_year(limited, year, measure_id, folder, force=False)
                years.add(year)
    for year in published.years(workspace):
        if len(_measures_of(workspace, year)) > 1 or any(map(Path.exists, _overview_files(workspace, year))):
            with workspace.writing(f"report-{year}"):
                _write_overviews(workspace, year, is_thorough=False)
    return sorted(years)


def reports_on_disk(workspace: Workspace) -> list[tuple[str, int]]:
    """The measure and year of each published result that has a report, or the record of one."""
    return [
        (measure_id, year)
        for measure_id in dict.fromkeys([MORTALITY, "area", *published_measures(workspace)])
        for year in sorted({y for name in reported_subjects(measure_id) for y in published.years(workspace, name)})
        if any(_has_report(folder) or (folder / _RECORD).exists() for folder in _folders(workspace, year, measure_id))
    ]


def damaged_report_files(workspace: Workspace, year: int, measure_id: str) -> Iterator[Path]:
    """Those that are not as they were written, and the folder's record if that is damaged or one of them is gone."""
    for folder in _folders(workspace, year, measure_id):
        present = [name for name in FILES if (folder / name).is_file()]
        try:
            if not (record := _record(folder)) and (folder / _RECORD).is_file():  # The first release listed no files.
                continue
            is_lacking = bool(record and len(present) < len(record.inputs["written"]))
        except DamagedError:
            is_lacking = True
        yield from (folder / name for name in present if not outputs.is_as_written(folder, name, "run"))
        yield from [folder / _RECORD] * is_lacking
    for overview in _overviews(workspace, year):
        if overview.answerable == measure_id and overview.is_damaged:
            yield overview.file


def refuse_changed_report(workspace: Workspace, year: int, measure_id: str) -> None:
    """Stop if a file of the year's report is not the program's to remove."""
    for folder in _folders(workspace, year, measure_id):
        with suppress(DamagedError):
            if (folder / _RECORD).is_file() and not _record(folder):  # The first release listed no files.
                continue
        outputs.refuse_foreign(folder, FILES, "run")
    for overview in _overviews(workspace, year):
        if overview.is_due or overview.stamp_found:
            outputs.refuse_foreign(overview.file.parent, [OVERVIEW], "run")


def remove_report(workspace: Workspace, year: int, measure_id: str) -> None:
    """Users' own files stay, and so do other measures' folders."""
    with workspace.writing(f"report-{year}"):
        refuse_changed_report(workspace, year, measure_id)
        for folder in _folders(workspace, year, measure_id):
            sweep(folder)
            for name in (*FILES, _RECORD):
                renaming.replace(folder / name, None)
        _write_overviews(workspace, year, is_thorough=False)
        for folder in (*_folders(workspace, year, measure_id), *_folders(workspace, year, MORTALITY)):
            if not any((folder / name).exists() for name in (*FILES, _RECORD, OVERVIEW)):
                renaming.replace(folder / LEDGER, None)
            with suppress(OSError):  # unless it is empty
                folder.rmdir()


def _folders(workspace: Workspace, year: int, measure_id: str) -> list[Path]:
    return [workspace.root / name / str(year) / prefix_of(measure_id) for name in (REPORTS, UNSUPPRESSED)]


def _measures_of(workspace: Workspace, year: int) -> list[str]:
    """Those that are published, hospital-wide mortality first."""
    names = measures_among(name for name, own in published.subject_years(workspace) if own == year)
    return sorted(names, key=prefix_of)


def _overview_files(workspace: Workspace, year: int) -> list[Path]:
    return [folder / OVERVIEW for folder in _folders(workspace, year, MORTALITY)]


def overview_link(workspace: Workspace, year: int, measure_id: str) -> str:
    return "../" * bool(prefix_of(measure_id)) + OVERVIEW if len(_measures_of(workspace, year)) > 1 else ""


@dataclass(frozen=True)
class _Overview:
    """That of reports/Y/ or unsuppressed/Y/. The page holds a hash of what it was made from, so it needs no record."""

    workspace: Workspace
    year: int
    file: Path
    measures: list[str]

    @cached_property
    def pages(self) -> dict[str, Path]:
        """Of the measures that have a report beside it."""
        pages = {name: self.file.parent / prefix_of(name) / PAGE for name in self.measures}
        return {name: page for name, page in pages.items() if page.is_file()}

    @property
    def is_due(self) -> bool:
        """The report of area rates alone links to it too."""
        return len(self.measures) > 1 and bool(self.pages or self.file.with_name(PAGE).is_file())

    @property
    def answerable(self) -> str | None:
        """The measure among whose files it is verified."""
        return next(iter(self.pages), None)

    @property
    def is_shared(self) -> bool:
        return self.file.parents[1].name == REPORTS

    def limited(self, measure_id: str) -> Workspace:
        """As the measure's report beside it sees the data folder, so that both withhold the same figures."""
        limit = self.workspace.settings.report.suppress_up_to or ReportSettings().suppress_up_to
        with suppress(DamagedError):
            limit = _limit_for_sharing(self.workspace, self.file.parent / prefix_of(measure_id))
        return replace(_limited_to(self.workspace, limit * self.is_shared), prefix=prefix_of(measure_id))

    @property
    def stamp(self) -> str:
        manifests = [published.intact_manifest(self.workspace, name, self.year) for name in self.measures]
        reports = {name: self.limited(name).settings.report.model_dump() for name in self.pages}
        return value_hash([manifests, reports, _directory_inputs(self.workspace)])

    @property
    def stamp_found(self) -> str:
        """Then comes the hash of the code that wrote it."""
        found = self.file.is_file() and re.search(rb'<meta name="inputs" content="([\w ]+)"', self.file.read_bytes())
        return found[1].decode() if found else ""

    @property
    def is_as_written(self) -> bool:
        return self.file.is_file() and outputs.is_as_written(self.file.parent, OVERVIEW, "run")

    @property
    def is_current(self) -> bool:
        if not self.is_due:
            return not self.stamp_found
        return self.stamp_found.startswith(f"{self.stamp} {code_hash()}") and self.is_as_written

    @property
    def is_damaged(self) -> bool:
        """Or lacks a measure whose files were."""
        if not self.file.exists():
            return len(self.pages) > 1
        return self.is_due and (not self.is_as_written or self.stamp_found.endswith(_INCOMPLETE))

    def write(self) -> None:
        """A measure with damaged files is left out, so that it fails alone."""
        stamp, columns, absent = f"{self.stamp} {code_hash()}", [], []
        for name in self.measures:
            own = self.limited(name)
            try:
                with writing_year(own, self.year):
                    if name in self.pages and (manifest := published.manifest(own, name, self.year)):
                        columns.append(_column(own, manifest))
                    else:
                        absent.append(f"The measure {name} is not shown, as it has no report in this folder.")
            except DamagedError:
                stamp = stamp.removesuffix(_INCOMPLETE) + _INCOMPLETE
                absent.append(f"The measure {name} is not shown, as its stored files are damaged.")
        links = {name: page.relative_to(self.file.parent).as_posix() for name, page in self.pages.items()}
        html = overview_html(self.limited(MORTALITY), self.year, columns, links, absent, stamp)
        private = None if self.is_shared else self.workspace.storage.access
        with outputs.replacing(self.file.parent, [OVERVIEW], "run", private=private) as staging:
            (staging / OVERVIEW).write_bytes(html.encode())


def _column(workspace: Workspace, manifest: Manifest) -> Column:
    """A run writes the overview after each report, and reads each measure once."""
    others = possibly_near(workspace, manifest), _directory_inputs(workspace)
    key = value_hash([workspace.root, manifest, workspace.settings.report.model_dump(), others])
    if not (column := _columns_read.get(key)):
        if len(_columns_read) >= _MOST_REMEMBERED:
            _columns_read.clear()
        column = _columns_read[key] = Column.read(workspace, manifest)
    return column


def _overviews(workspace: Workspace, year: int) -> list[_Overview]:
    measures = _measures_of(workspace, year)
    return [_Overview(workspace, year, file, measures) for file in _overview_files(workspace, year)]


def _write_overviews(workspace: Workspace, year: int, is_thorough: bool) -> None:
    """For the holder of the year's report lock. Unless thorough, one whose inputs are today's is left as it is."""
    for overview in _overviews(workspace, year):
        if overview.is_due:
            found = overview.stamp_found
            is_kept = overview.is_current if is_thorough else found.startswith(overview.stamp)
            if not is_kept or found.endswith(_INCOMPLETE):
                overview.write()
        elif overview.stamp_found:
            outputs.refuse_foreign(overview.file.parent, [OVERVIEW], "run")
            renaming.replace(overview.file, None)


def _limit_for_sharing(workspace: Workspace, folder: Path) -> int:
    """With suppression off: the limit that the folder's report had, and at least the default."""
    earlier = record.settings[_LIMIT] if (record := _record(folder)) else 0
    return workspace.settings.report.suppress_up_to or max(earlier, ReportSettings().suppress_up_to)


def with_limit(settings: Settings, limit: int) -> Settings:
    return settings.model_copy(update={"report": settings.report.model_copy(update={"suppress_up_to": limit})})


def _limited_to(workspace: Workspace, limit: int) -> Workspace:
    return replace(workspace, settings=with_limit(workspace.settings, limit))


def _has_report(folder: Path) -> bool:
    return any((folder / name).is_file() for name in FILES)


def _year_folders(workspace: Workspace, year: int, measure_id: str) -> dict[Path, Workspace]:
    """The folder that the settings ask for, then the other if it has a report; each with its suppression."""
    shared, private = _folders(workspace, year, measure_id)
    limits = {shared: _limit_for_sharing(workspace, shared), private: 0}
    asked, other = (shared, private) if workspace.settings.report.suppress_up_to else (private, shared)
    return {folder: _limited_to(workspace, limits[folder]) for folder in (asked, *[other] * _has_report(other))}


def _inputs(workspace: Workspace, year: int, measure_id: str) -> dict[str, str]:
    """The record lies in a folder for sharing, so it holds nothing but a hash of them."""
    own = [published.manifest(workspace, subject, year) for subject in reported_subjects(measure_id)]
    trend = [manifest for manifest in published.manifests(workspace, measure_id) if manifest["year"] < year]
    measured = [manifest for manifest in (*own, *trend) if manifest and measures_among([manifest["subject"]])]
    near = [possibly_near(workspace, manifest) for manifest in measured]
    read = [own, trend, near, _directory_inputs(workspace), overview_link(workspace, year, measure_id)]
    return {"read": value_hash([*read, monitoring_link(workspace, measure_id, year)])}


def _directory_inputs(workspace: Workspace) -> list[object]:
    listed = workspace.hashes([file for name in (FILE_NAME, OVERRIDES) if (file := workspace.root / name).is_file()])
    return [listed, setting_values(workspace.settings, READING_KEYS)]


def _written(folder: Path) -> list[str]:
    return [file_hash(folder / name) for name in FILES if (folder / name).is_file()]


def _is_fresh(workspace: Workspace, year: int, measure_id: str, folder: Path) -> bool:
    """Its own files count among its inputs, so that a missing one is redone."""
    record, inputs = _record(folder), _inputs(workspace, year, measure_id)
    return bool(record and record.is_fresh(workspace, {**inputs, "written": _written(folder)}))


def _write_year(workspace: Workspace, year: int, measure_id: str, folder: Path, force: bool) -> None:
    if force or not _is_fresh(workspace, year, measure_id, folder):
        inputs, is_area = _inputs(workspace, year, measure_id), measure_id == "area"
        content = area_content(workspace, year) if is_area else year_content(workspace, year, measure_id)
        if not is_area:
            content.monitoring_link = monitoring_link(workspace, measure_id, year)
        is_from_first_release = (folder / _RECORD).is_file() and not _record(folder)
        known = _written(folder) if is_from_first_release else ()
        private = None if workspace.settings.report.suppress_up_to else workspace.storage.access
        with outputs.replacing(folder, FILES, "run", known, private) as staging:
            if is_area:
                write_area_report(content, year, staging / PAGE, staging / _WORKBOOK)
            else:
                write_report(content, staging, overview_link(workspace, year, measure_id))
        settings = setting_values(workspace.settings, (f"report.{key}" for key in ReportSettings.model_fields))
        with atomic(folder / _RECORD) as file:
            record = Record(code_hash(), {**inputs, "written": _written(folder)}, settings)
            file.write_bytes(checksums.dumps(record.as_json()))


def _record(folder: Path) -> Record | None:
    """The first release left a bare hash."""
    if not (file := folder / _RECORD).is_file() or re.fullmatch(rb"[0-9a-f]{64}\s*", content := file.read_bytes()):
        return None
    try:
        return Record.parse(checksums.loads(content))
    except ValueError:
        raise DamagedError(str(file)) from None


def write_report(content: Content, folder: Path, overview: str = "", beside: Sequence[str] = ()) -> None:
    """The page links to the files `beside` it too."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in (exports := care_compare_files(content)).items():
        # Without the byte order mark, Excel garbles accents.
        write_csv(table, folder / name, encoding="utf-8-sig")
    (folder / _WORKBOOK).write_bytes(workbook_bytes(content))
    (folder / PAGE).write_bytes(page_html(content, [*beside, _WORKBOOK, *exports], overview).encode())
