"""Writing a report and its exports."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from pipeline.errors import InputError
from pipeline.report.care_compare import CSV_FILES, care_compare_files
from pipeline.report.content import Content, Measure, add_mortality
from pipeline.report.page import page_html
from pipeline.report.rates import Tables
from pipeline.report.text import write_csv
from pipeline.report.workbook import workbook_bytes
from pipeline.report.year import year_content
from pipeline.settings import Settings
from pipeline.warehouse.files import atomic, file_hash, value_hash
from pipeline.warehouse.workspace import Workspace

_PAGE, _WORKBOOK, _FINGERPRINT = "index.html", "results.xlsx", ".fingerprint"
_EXPORT_WRITERS = ("workbook.py", "sheets.py", "care_compare.py", "text.py", "writing.py")


def write_year_report(workspace: Workspace, year: int, force: bool = False) -> Path:
    """Write `reports/YYYY/`, unless it already shows just this, and return the page's path."""
    with workspace.writing(f"report-{year}"):
        return _write(year_content(workspace, year), workspace.root / "reports" / str(year), force)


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
    return _write(content, out, force=False)


def write_tables(tables: Tables, out: Path, sources: Iterable[Path]) -> None:
    """Write `rsmr profile`'s tables as CSV and Parquet, unless they or its report would replace a source."""
    names = [_PAGE, _WORKBOOK, *CSV_FILES, *(f"{name}.{kind}" for name in tables for kind in ("csv", "parquet"))]
    targets = {(out / name).resolve() for name in names}
    for source in sources:
        if source.resolve() in targets:
            raise InputError(f"{source}: a result would replace this file. Give another --out.")
    for name, table in tables.items():
        write_csv(table, out / f"{name}.csv")
        with atomic(out / f"{name}.parquet") as partial:
            table.to_parquet(partial, index=False)


def _write(content: Content, folder: Path, force: bool) -> Path:
    """The fingerprint covers the files as written too, so a missing, edited or half-replaced set is redone."""
    tables = care_compare_files(content)
    exports = [_WORKBOOK, *tables]
    page = page_html(content, exports)
    exported = {name: _frame_hash(frame) for name, frame in content.frames.items()}
    writers = [file_hash(Path(__file__).with_name(name)) for name in _EXPORT_WRITERS]
    shown = value_hash([page, exported, writers])

    def fingerprint() -> str:
        files = [folder / name for name in (_PAGE, *exports)]
        return value_hash([shown, [file.is_file() and file_hash(file) for file in files]])

    stored = folder / _FINGERPRINT
    if force or not stored.is_file() or stored.read_bytes() != fingerprint().encode():
        for name, table in tables.items():
            # Without the byte order mark, Excel garbles accents.
            write_csv(table, folder / name, encoding="utf-8-sig")
        if not tables:
            for name in CSV_FILES:
                (folder / name).unlink(missing_ok=True)
        _replace(folder / _WORKBOOK, workbook_bytes(content))
        _replace(folder / _PAGE, page.encode())
        _replace(stored, fingerprint().encode())
    return folder / _PAGE


def _frame_hash(frame: pd.DataFrame) -> int:
    return int(pd.util.hash_pandas_object(frame).sum())


def _replace(path: Path, data: bytes) -> None:
    with atomic(path) as partial:
        partial.write_bytes(data)
