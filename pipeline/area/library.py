"""AHRQ's code lists and model parameters in raw/ahrq, by release: from its SAS package, zipped or not, or tables."""

import math
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from pipeline import sql
from pipeline.decoding import decoded
from pipeline.errors import InputError
from pipeline.ingest.formats.source import Opening
from pipeline.ingest.formats.unpacking import unpack
from pipeline.ingest.user_table import load_text
from pipeline.ingest.values.numbers import sole_number
from pipeline.notes import Note, Other
from pipeline.settings.input import InputSettings
from pipeline.warehouse.files import file_stamp
from pipeline.warehouse.simulated import reference_files
from pipeline.warehouse.workspace import Workspace

UNVERSIONED = "unversioned"
Codes = frozenset[str]
_ICD_10_CODE = re.compile(r"[A-DF-UW-Z]\d\w*|\w{7}")

_COLUMNS = ("set", "code", "indicator", "term", "estimate", "rate", "county_fips", "drg", "variable")
_TERM = re.compile(r"intercept|female|(female_)?age_([1-9]|1[0-8])|poverty_([1-9]|10)")
_PACKAGE_FILE = re.compile(r"(.*/)?(parmfiles|macros|programs)/.*|.*\.(txt|pdf|sas7b\w+)", re.IGNORECASE)
# Release 5.0's have no header to know them by.
_HOSPITAL_MODEL = re.compile(r"(.*/)?(\w*gee_input_files/.*|(qi\d\d_[a-z]{3}|gee)_\w+\.csv)", re.IGNORECASE)

_QUOTED = r"""'[^'\n]*'|"[^"\n]*\""""
_COMMENT = re.compile(rf"({_QUOTED})|/\*.*?\*/|^[ \t]*\*[^;]*;", re.DOTALL | re.MULTILINE)
_FORMAT = re.compile(rf"\bvalue\s+\$?(\w+)\s((?:{_QUOTED}|[^;'\"])*);", re.IGNORECASE)
_ENTRY = re.compile(rf"((?:{_QUOTED}|[^='\"])+)=\s*({_QUOTED}|[\w.]+)")
_ARRAYS = {"ARRYA2": "signal_variance", "ARRYA3": "rate", "ARRYAOE": "oe_ratio"}
_MODULES = {"PQ": "PQI", "PD": "PDI", "IQ": "IQI", "PS": "PSI"}
_INDICATOR = re.compile(r"(?<![A-Z])A(PQ|PD)(\d\d)(?!\d)")


@dataclass
class Model:
    """One indicator's published risk model."""

    coefficients: dict[str, float] = field(default_factory=dict)
    rate: float | None = None
    signal_variance: float | None = None
    oe_ratio: float | None = None


@dataclass
class Library:
    sets: dict[tuple[int, str], dict[str, dict[str, Codes]]] = field(default_factory=dict)
    """By ICD version and release, then by the set's name, then by AHRQ's module (empty for any)."""
    models: dict[tuple[str, str], Model] = field(default_factory=lambda: defaultdict(Model))
    """By release and indicator."""
    deciles: dict[str, dict[str, int]] = field(default_factory=lambda: defaultdict(dict))
    """Of poverty, by release and county."""
    mdcs: dict[tuple[str, int], int] = field(default_factory=dict)
    """By grouper (`cms` or `ms`) and DRG."""
    disputed_deciles: dict[str, str] = field(default_factory=dict)
    """By release, where files disagree. That matters only to the poverty model."""
    passed_over: list[str] = field(default_factory=list)
    """The files of AHRQ's hospital-level risk models."""

    @property
    def notes(self) -> list[str]:
        if not self.passed_over:
            return []
        files = Other(len(self.passed_over), "file")
        return [Note("Passed over in raw/ahrq: {} of AHRQ's hospital risk models, which are not applied.", files)]

    def add_decile(self, place: str, release: str, county: str, decile: int) -> None:
        if self.deciles[release].setdefault(county, decile) != decile:
            self.disputed_deciles.setdefault(
                release, f"{place}: raw/ahrq has another poverty decile for county {county} in release {release}."
            )

    def add_parameter(self, place: str, release: str, indicator: str, name: str, value: float) -> None:
        """`name` is a number of `Model`."""
        model = self.models[release, indicator]
        if getattr(model, name) is None:
            setattr(model, name, value)
        elif not math.isclose(getattr(model, name), value):
            raise InputError(f"{place}: raw/ahrq has another {name} of {indicator} in release {release}. Remove one.")

    def add_sets(self, file: str, release: str, module: str, sets: dict[str, Codes]) -> None:
        """One file's sets. Its release, or else its codes, tell its ICD version."""
        has_icd_10 = any(_ICD_10_CODE.fullmatch(code) for codes in sets.values() for code in codes)
        known = self.sets.setdefault((10 if has_icd_10 or is_icd_10_only(release) else 9, release), {})
        for name, codes in sets.items():
            if known.setdefault(name, {}).setdefault(module, codes) != codes:
                raise InputError(
                    f"{file}: another file in raw/ahrq gives other codes for {name} in release {release}. "
                    "Remove one, or put each one's release in its name, as _v2024."
                )

    def releases(self, icd_version: int) -> list[str]:
        """Those with code lists, newest first."""
        return sorted((release for icd, release in self.sets if icd == icd_version), key=release_order, reverse=True)

    def find(self, icd_version: int, release: str, name: str, module: str) -> Codes | None:
        """A module's own set, or else a table's, or else that of the other modules if they agree on it."""
        by_module = self.sets[icd_version, release].get(name, {})
        others = set(by_module.values())
        return by_module.get(module, by_module.get("", others.pop() if len(others) == 1 else None))


def _release_in(text: str) -> str:
    """The release that a file's name or a cell states, as `v5.0`, `v2024`, `v2024-ses` or `demo`."""
    text = text.lower()
    if match := re.search(r"(?<![a-z])v(?:ersion)?[ _]?(\d{4}|\d(?:\.\d)?)(?!\d)", text):
        number = match[1] + (".0" if len(match[1]) == 1 else "")
        return f"v{number}{'-ses' if re.search(r'(?<![a-z])ses(?![a-z])', text) else ''}"
    return "demo" if "demo" in text else UNVERSIONED


def is_icd_10_only(release: str) -> bool:
    """Release 6.0 was the last for ICD-9."""
    return release_order(release) >= 7


def release_order(release: str) -> float:
    number = re.match(r"v([\d.]+)", release)
    return float(number[1]) if number else -(release == "demo")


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
        _read_program(library, decoded(file.read_bytes()), name)
    elif "area_covariates" in title:
        if indicators := _indicators_in(title):
            _read_covariates(library, _Rows(db, file, name), indicators[0])
    elif _HOSPITAL_MODEL.fullmatch(name):
        library.passed_over.append(name)
    elif not _PACKAGE_FILE.fullmatch(name):
        _read_table(library, _Rows(db, file, name))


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


class _Rows:
    def __init__(self, db: sql.Connection, file: Path, name: str) -> None:
        self.db, self.table = db, load_text(db, file, "ahrq_rows", expected=_COLUMNS, name=name)

    def has(self, *columns: str) -> bool:
        return all(map(self.table.find, columns))

    def read(self, *columns: str, optional: tuple[str, ...] = ()) -> Iterator[_Row]:
        name, find = self.table.name, self.table.find
        selected = [*map(self.table.column, columns), *(find(column) or "NULL" for column in (*optional, "version"))]
        named = _release_in(name.rpartition("/")[2])
        for line, *cells, version in self.db.sql(f"SELECT line, {', '.join(selected)} FROM ahrq_rows").fetchall():
            release = _release_in(f"v{version.lstrip('vV')}") if version else named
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
            f"{rows.table.name}: its columns are not those of code lists (set, kind, code), coefficients, "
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
        library.add_sets(rows.table.name, release, "", {name: frozenset(codes) for name, codes in sets.items()})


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


def _indicators_in(text: str) -> list[str]:
    """AHRQ's APQ05 is PQI05."""
    return [f"{_MODULES[module]}{number}" for module, number in _INDICATOR.findall(text.upper())]


def _read_program(library: Library, text: str, name: str) -> None:
    """Take what the indicators need from a SAS program. Most programs hold nothing of the kind."""
    title = name.rpartition("/")[2].upper()
    stated = re.search(r"VERSION:.*", text[:3000], re.IGNORECASE)
    release = _release_in(f"{title} {stated[0] if stated else ''}")
    module = _MODULES.get(title[:2]) if not title.startswith("PQE") else None
    if module and re.search("FORMATS|FMTS", title):
        _read_formats(library, text, name, release, module)
    elif module and "AREA" in title and "ARRAY" in title:
        _read_arrays(library, text, name, release)


def _read_formats(library: Library, text: str, name: str, release: str, module: str) -> None:
    code = _COMMENT.sub(lambda match: match[1] or " ", text)
    formats = _FORMAT.findall(code)
    if not formats or len(formats) != len(re.findall(r"^\s*value\s", code, re.IGNORECASE | re.MULTILINE)):
        raise InputError(f"{name}: its VALUE statements are missing or cut short. Use the file as AHRQ publishes it.")
    sets: dict[str, Codes] = {}
    for title, body in formats:
        entries = [(keys, label.strip("'\" ")) for keys, label in _ENTRY.findall(body)]
        if title.upper() == "POVCAT":
            for keys, label in entries:
                for county in filter(str.isdigit, _keys(keys) if label.isdigit() else ()):
                    library.add_decile(name, release, county, int(label))
        elif {label for _, label in entries} <= {"0", "1"}:
            sets[title.upper()] = frozenset(key for keys, label in entries if label == "1" for key in _keys(keys))
    library.add_sets(name, release, module, sets)


def _keys(text: str) -> list[str]:
    """The left side of an entry: codes between commas, where `1 - 3` is a range of DRGs."""
    keys = []
    for item in text.upper().split(","):
        if span := re.fullmatch(r"\s*(\d+)(?:\s*-\s*(\d+))?\s*", item):
            keys += [f"{number:03}" for number in range(int(span[1]), int(span[2] or span[1]) + 1)]
        else:
            keys += [key.strip("'\" ") for key in re.findall(_QUOTED, item)]
    return keys


def _read_arrays(library: Library, text: str, name: str, release: str) -> None:
    indicators = _indicators_in(text)
    for array, body in re.findall(r"ARRAY\s+(\w+)[^(;]*\(([^)]*)\)", text, re.IGNORECASE):
        if parameter := _ARRAYS.get(array.upper()):
            values = re.findall(r"[^\s,]+", body)
            if len(values) != len(indicators) or not all(re.fullmatch(r"\d*\.?\d+([eE]-?\d+)?", v) for v in values):
                raise InputError(
                    f"{name}: {array} does not hold a number for each of the {len(indicators)} indicators that the "
                    "file's comment lists. Use the file as AHRQ publishes it."
                )
            for indicator, value in zip(indicators, values, strict=True):
                library.add_parameter(name, release, indicator, parameter, float(value))
