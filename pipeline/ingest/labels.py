"""Whether a Stata column of a raw file means its codes or their value labels.

HCUP's DISPUNIFORM means its codes, which the labels only explain. A column that `encode` made means its labels:
its codes are 1, 2, 3, and differ from one file to the next.
"""

import re
from collections.abc import Mapping

from pipeline.errors import InputError
from pipeline.ingest.formats.source import Source
from pipeline.ingest.layouts.matching import Match
from pipeline.ingest.rows.readers import Readers
from pipeline.ingest.values.reading import UNREADABLE, Habits
from pipeline.ingest.values.words import spelling

_NAMES = ("claim_id", "patient_id", "hospital_id", "data_source", "code", "unit")
_CODE = re.compile(r"[A-Z]?\d\w*|[A-Z]")


def with_meant_values(source: Source, match: Match, habits: Habits) -> Source:
    readers = Readers(match.layout, habits, 0)
    positions = {
        position
        for field, places in match.places.items()
        for _, position in places
        if position in source.labels and _means_labels(source, position, field, readers)
    }
    return source.with_labels(positions, noted=sorted(positions))


def _means_labels(source: Source, position: int, field: str, readers: Readers) -> bool:
    labels, read = source.labels[position], readers[field]
    if {*map(spelling, readers.layout.codes.get(field, ()))} & {spelling(label) for label in labels.values()}:
        return True
    if read("no such value").value is not None:  # The field takes anything, so reading cannot tell.
        is_name = field in _NAMES or field.endswith("_unit")
        return _is_numbering(labels) and (is_name or all(map(_CODE.fullmatch, labels.values())))
    if all(read(label).value in (None, read(code).value) for code, label in labels.items()):
        return False
    if any(read(label) == UNREADABLE for label in labels.values()):
        raise InputError(
            f"{source.name}: some value labels of {source.header[position]} contradict their codes, and others cannot "
            "be read. In Stata, drop the labels if the codes are right, or else `decode` the column."
        )
    return True


def _is_numbering(labels: Mapping[str, str]) -> bool:
    codes = sorted(map(int, labels))
    return codes in (list(range(len(codes))), list(range(1, len(codes) + 1)))
