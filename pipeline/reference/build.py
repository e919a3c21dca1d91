"""Building the CCS maps from their public sources, and carrying CMS's code lists to other years' codes."""

import gzip
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from pipeline.reference import sources
from pipeline.reference.sources import Code
from pipeline.reference.tables import read_rule, shipped
from pipeline.warehouse.files import file_hash
from pipeline.warehouse.outputs import replacing

Row = tuple[int | str, ...]
"""ICD version, code, in a map its category, and how it was found."""


def build(out: Path, downloads: Path) -> dict[Path, int]:
    """Write the tables under `out`, and return each file's number of rows."""
    sources.download(downloads)
    diagnoses, procedures = sources.diagnosis_conversions(downloads), sources.procedure_conversions(downloads)
    procedure_ccs = sources.ccs_map(downloads, "procedure")
    tables = {
        "diagnosis_ccs": ("ccs,", _ccs_rows(sources.ccs_map(downloads, "diagnosis"), diagnoses)),
        "procedure_ccs": ("ccs,", _ccs_rows(procedure_ccs, procedures)),
        "major_procedures": ("", _major_rows(procedure_ccs, procedures)),
        "poa_exempt": ("", _exempt_rows(downloads, diagnoses)),
    }
    as_shipped = [file_hash(shipped(name)) for name in tables]
    with replacing(out, [f"{name}.csv.gz" for name in tables], "reference", as_shipped) as staging:
        return {
            out / f"{name}.csv.gz": _write(staging / f"{name}.csv.gz", f"icd_version,code,{category}mapped_by", rows)
            for name, (category, rows) in tables.items()
        }


def _ccs_rows(direct: Mapping[Code, int], conversions: Mapping[str, list[str]]) -> Iterator[Row]:
    """AHRQ's rows, and newer codes in the category of the first code they replaced that has one."""

    def inherited(code: str, visited: frozenset[str]) -> int | None:
        if (10, code) in direct:
            return direct[10, code]
        earlier = (old for old in conversions.get(code, ()) if old not in visited)
        return next(filter(None, (inherited(old, visited | {old}) for old in earlier)), None)

    yield from ((version, code, ccs, "direct") for (version, code), ccs in direct.items())
    for code in conversions:
        if (10, code) not in direct and (ccs := inherited(code, frozenset({code}))):
            yield 10, code, ccs, "conversion"


def _major_rows(categories: Mapping[Code, int], conversions: Mapping[str, list[str]]) -> Iterator[Row]:
    """CMS's codes, and codes newer than its list if the code that gave them their category is on it."""
    official = _official("major_procedures")
    membership = {code: 1 if code[1] in official else -1 for code in categories}
    yield from ((10, code, "direct") for code in official)
    for version, code, is_listed, mapped_by in _ccs_rows(membership, conversions):
        if mapped_by == "conversion" and is_listed == 1:
            yield version, code, mapped_by


def _exempt_rows(downloads: Path, conversions: Mapping[str, list[str]]) -> Iterator[Row]:
    """CMS's codes, then retired ICD-10 codes and ICD-9 codes if all that replaced them are exempt."""
    official = _official("poa_exempt")
    current = sources.current_diagnoses(downloads) | official
    successors: dict[str, list[str]] = defaultdict(list)
    for new, earlier in conversions.items():
        for old in earlier:
            if old not in current and old != new:
                successors[old].append(new)

    def is_exempt(code: str) -> bool:
        return all(map(is_exempt, successors[code])) if code in successors else code in official

    yield from ((10, code, "direct") for code in official)
    yield from ((10, code, "conversion") for code in successors if is_exempt(code))
    for code, targets in sources.equivalences(downloads).items():
        if all(map(is_exempt, targets)):
            yield 9, code, "equivalence"


def _official(name: str) -> set[str]:
    """The rows of a shipped list that are CMS's own."""
    return {row["code"] for row in read_rule(name, shipped(name)).rows.to_pylist() if row["mapped_by"] == "direct"}


def _write(path: Path, header: str, rows: Iterable[Row]) -> int:
    lines = [",".join(map(str, row)) for row in sorted(rows)]
    path.write_bytes(gzip.compress("\n".join([header, *lines, ""]).encode(), mtime=0))
    return len(lines)
