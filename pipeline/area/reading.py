"""The files of raw/ahrq as a `Library`: AHRQ's SAS package, zipped or not, or tables of the same content."""

import math
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from pipeline import sql
from pipeline.area import sas
from pipeline.area.library import UNVERSIONED, Library, release_in
from pipeline.decoding import decoded
from pipeline.errors import InputError
from pipeline.ingest.formats.archives import unpack
from pipeline.ingest.formats.source import Opening
from pipeline.ingest.text import TextTable, load_text
from pipeline.ingest.values.numbers import sole_number
from pipeline.settings.input import InputSettings
from pipeline.warehouse.files import file_stamp
from pipeline.warehouse.simulated import reference_files
from pipeline.warehouse.workspace import Workspace

_COLUMNS = ("set", "code", "indicator", "term", "estimate", "rate", "county_fips", "drg", "variable")
_TERM = re.compile(r"intercept|female|(female_)?age_([1-9]|1[0-8])|poverty_([1-9]|10)")
_PACKAGE_FILE = re.compile(r"(.*/)?(parmfiles|macros|programs)/.*|.*\.(txt|pdf|sas7b\w+)", re.IGNORECASE)
# Release 5.0's have no header to know them by.
_HOSPITAL_MODEL = re.compile(r"(.*/)?(\w*gee_input_files/.*|(qi\d\d_[a-z]{3}|gee)_\w+\.csv)", re.IGNORECASE)


def library_sources(workspace: Workspace) -> dict[str, str]:
    return workspace.hashes(reference_files(workspace.root, "ahrq"))


def read_library(workspace: Workspace) -> Library:
    """Parsed once for all steps and years, while the files stay as they are. Do not change it."""
    files = reference_files(workspace.root, "ahrq")
    return _library(tuple((path, workspace.name_of(path), file_stamp(path)) for path in files))


@lru_cache(maxsize=1)
def _library(files: tuple[tuple[Path, str, str], ...]) -> Library:
    library = Library()
    with sql.ordered_connection() as db, tempfile.TemporaryDirectory(prefix="rsmr-") as scratch:
        for path, name, _ in files:
            opening = Opening(db, name, InputSettings(), Path(scratch), lambda cell: False)
            for member, file in unpack(path, opening).items():
                _read_file(library, db, file, member)
    return library


def _read_file(library: Library, db: sql.Connection, file: Path, name: str) -> None:
    title = name.rpartition("/")[2].lower()
    if title.endswith(".sas"):
        sas.read_program(library, decoded(file.read_bytes()), name)
    elif "area_covariates" in title:
        if indicators := sas.indicators_in(title):
            _read_covariates(library, _Rows.load(db, file, name), indicators[0])
    elif _HOSPITAL_MODEL.fullmatch(name):
        library.passed_over.append(name)
    elif not _PACKAGE_FILE.fullmatch(name):
        _read_table(library, _Rows.load(db, file, name))


@dataclass(frozen=True)
class _Row:
    place: str
    release: str
    cells: dict[str, str | None]

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}. Correct it, or use the file as it was published.")

    def text(self, column: str) -> str:
        if not (cell := self.cells[column]):
            raise self.error(f"{column} is empty")
        return cell

    def number(self, column: str, low: float = -math.inf, high: float = math.inf) -> float:
        text = self.text(column)
        try:
            return sole_number(text, low, high)
        except ValueError as problem:
            raise self.error(f"{column} {problem}") from None


@dataclass(frozen=True)
class _Rows:
    db: sql.Connection
    table: TextTable

    @classmethod
    def load(cls, db: sql.Connection, file: Path, name: str) -> "_Rows":
        return cls(db, load_text(db, file, "ahrq_rows", expected=_COLUMNS, name=name))

    def has(self, *columns: str) -> bool:
        return all(map(self.table.find, columns))

    def read(self, *columns: str, optional: tuple[str, ...] = ()) -> Iterator[_Row]:
        name, find = self.table.source.name, self.table.find
        selected = [*map(self.table.column, columns), *(find(column) or "NULL" for column in (*optional, "version"))]
        named = release_in(name.rpartition("/")[2])
        for line, *cells, version in self.db.sql(f"SELECT line, {', '.join(selected)} FROM ahrq_rows").fetchall():
            release = release_in(f"v{version.lstrip('vV')}") if version else named
            yield _Row(f"{name}, line {line}", release, dict(zip((*columns, *optional), cells, strict=True)))


def _read_table(library: Library, rows: _Rows) -> None:
    if rows.has("set"):
        _read_sets(library, rows)
    elif rows.has("term"):
        for row in rows.read("indicator", "term", "estimate"):
            _add_term(library, row, row.text("indicator").upper(), row.text("term").lower())
    elif rows.has("signal_variance"):
        for row in rows.read("indicator", "rate", "signal_variance", optional=("oe_ratio",)):
            limits = {"rate": 1, "signal_variance": 1} | ({"oe_ratio": 100} if row.cells["oe_ratio"] else {})
            for name, most in limits.items():
                indicator = row.text("indicator").upper()
                library.add_parameter(row.place, row.release, indicator, name, row.number(name, 0, most))
    elif rows.has("decile"):
        for row in rows.read("county_fips", "decile"):
            county = row.text("county_fips").zfill(5)
            library.add_decile(row.place, row.release, county, int(row.number("decile", 1, 10)))
    elif rows.has("mdc"):
        for row in rows.read("grouper", "drg", "mdc"):
            if row.cells["mdc"]:
                drg, mdc = int(row.number("drg", 0, 999)), int(row.number("mdc", 0, 25))
                if library.mdcs.setdefault((row.text("grouper").lower(), drg), mdc) != mdc:
                    raise row.error(f"raw/ahrq has another MDC for DRG {drg}")
    elif not rows.has("indicator", "numerator"):  # AHRQ's benchmarks, which no formula uses
        raise InputError(
            f"{rows.table.source.name}: its columns are not those of code lists (set, kind, code), coefficients, "
            "reference rates, poverty deciles or a DRG table. See docs/area-indicators.md, or move it out of raw/ahrq."
        )


def _read_sets(library: Library, rows: _Rows) -> None:
    releases: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for row in rows.read("set", "kind", "code"):
        code = row.text("code").upper().replace(".", "")
        code = code.zfill(3) if row.text("kind").lower() == "drg" else code
        if not re.fullmatch(r"[A-Z0-9]{3,7}", code):
            raise row.error("the code is not 3 to 7 letters and digits; a spreadsheet may have removed its zeros")
        releases[row.release][row.text("set").upper()].add(code)
    for release, sets in releases.items():
        library.add_sets(rows.table.source.name, release, "", {name: frozenset(codes) for name, codes in sets.items()})


def _read_covariates(library: Library, rows: _Rows, indicator: str) -> None:
    """AHRQ numbers the age groups of each module from 1."""
    shift = 4 if indicator.startswith("PQI") else 0
    terms = {"AGECAT": ("age", shift), "FAGECAT": ("female_age", shift), "POVCAT": ("poverty", 0)}
    for row in rows.read("variable", "estimate"):
        if row.release == UNVERSIONED:
            raise row.error("the file's name does not give its release, as _v2024")
        term = row.text("variable")
        if numbered := re.fullmatch(r"(F?AGECAT|POVCAT)(\d+)", term.upper()):
            prefix, offset = terms[numbered[1]]
            term = f"{prefix}_{int(numbered[2]) + offset}"
        _add_term(library, row, indicator, term.lower())


def _add_term(library: Library, row: _Row, indicator: str, term: str) -> None:
    if not _TERM.fullmatch(term):
        raise row.error(f"{term} is not a term of AHRQ's age, sex and poverty models")
    estimate = row.number("estimate", -100, 100)
    if not math.isclose(library.models[row.release, indicator].coefficients.setdefault(term, estimate), estimate):
        raise row.error(f"raw/ahrq has another estimate of {indicator}'s {term} in release {row.release}")
