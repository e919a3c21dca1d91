"""Building the three code maps in `data/reference/` from their public sources."""

import csv
import gzip
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from pipeline.reference import sources
from pipeline.reference.sources import Code
from pipeline.reference.tables import shipped
from pipeline.warehouse.files import atomic

_BASE_MODEL = "CMS-HCC Model V22"

Row = tuple[int, str, int, str]
"""ICD version, code, category and how it was found."""


def build(out: Path, downloads: Path) -> dict[Path, int]:
    """Write the maps under `out`, and return each file's number of rows."""
    sources.download(downloads)
    conversions = sources.diagnosis_conversions(downloads)
    procedure_conversions = sources.procedure_conversions(downloads)
    tables = {
        "diagnosis_ccs": ("ccs", _ccs_rows(sources.ccs_map(downloads, "diagnosis"), conversions)),
        "procedure_ccs": ("ccs", _ccs_rows(sources.ccs_map(downloads, "procedure"), procedure_conversions)),
        "diagnosis_cc": ("cc", _cc_rows(downloads, conversions)),
    }
    return {
        (path := out / f"{name}.csv.gz"): _write(path, category, sorted(rows))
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


def _cc_rows(downloads: Path, conversions: Mapping[str, list[str]]) -> Iterator[Row]:
    """CMS's rows, then what retired ICD-10 codes and ICD-9 codes share with all that replaced them."""
    direct = _public_categories(downloads)
    current = sources.current_diagnoses(downloads) | set(direct)
    successors: dict[str, list[str]] = defaultdict(list)
    for new, earlier in conversions.items():
        for old in earlier:
            if old not in current and old != new:
                successors[old].append(new)

    def categories(code: str) -> set[int]:
        return _shared(map(categories, successors[code])) if code in successors else direct.get(code, set())

    yield from ((10, code, cc, "direct") for code, found in direct.items() for cc in found)
    yield from ((10, code, cc, "conversion") for code in successors for cc in categories(code))
    for code, alternatives in sources.equivalences(downloads).items():
        found = _shared({cc for choices in parts for cc in _shared(map(categories, choices))} for parts in alternatives)
        yield from ((9, code, cc, "equivalence") for cc in found)


def _public_categories(downloads: Path) -> dict[str, set[int]]:
    """All of version 22, and the categories that the measure borrows from other models."""
    with shipped("hwm_condition_categories").open(encoding="utf-8", newline="") as handle:
        wanted = {(int(row["cc"]), row["map_model_name"]) for row in csv.DictReader(handle)}
    categories: dict[str, set[int]] = defaultdict(set)
    for code, cc, model in sources.condition_rows(downloads):
        if model == _BASE_MODEL or (cc, model) in wanted:
            categories[code].add(cc)
    return dict(categories)


def _shared(sets: Iterable[set[int]]) -> set[int]:
    return set.intersection(*sets)


def _write(path: Path, category: str, rows: list[Row]) -> int:
    lines = [f"icd_version,code,{category},mapped_by", *(",".join(map(str, row)) for row in rows), ""]
    with atomic(path) as partial:
        partial.write_bytes(gzip.compress("\n".join(lines).encode(), mtime=0))
    return len(rows)
