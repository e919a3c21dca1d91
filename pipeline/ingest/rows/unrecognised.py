"""Naming the values of a coded field that were not recognised, without showing anyone's identity.

A shifted column can put names or identifiers in any field. Those are many and each is rare, whereas a file's own
codes are few and each is common. So only the second kind is named.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from pipeline.ingest.values.reading import Mark, Reading
from pipeline.notes import Count, Note, joined

CODED_FIELDS = frozenset(
    {"sex", "race", "payer", "discharge_status", "died", "poa", "admission_source", "point_of_origin"}
    | {"admission_type", "transfer_in", "icd_version", "frequency_code", "is_final_action", "part_a_months"}
    | {"is_dead", "is_death_verified", "is_in_hospice", "is_acute_hospital", "is_special_unit"}
)
_MOST_VALUES, _FEWEST_CELLS, _LONGEST = 12, 11, 60


def count_unrecognised(distinct: Sequence[str], readings: Sequence[Reading], indices: np.ndarray) -> Counter[str]:
    """`indices` are the cells' positions in `distinct`. One value too many is enough to show that there are many."""
    positions = [position for position, reading in enumerate(readings) if Mark.UNREADABLE in reading.marks]
    counts: Counter[str] = Counter()
    for position in positions[: _MOST_VALUES + 1]:
        counts[distinct[position]] = int(np.count_nonzero(indices == position))
    return counts


def in_words(counts: Counter[str]) -> str:
    """A sentence to follow the count of unreadable cells; empty if no value may be named."""
    named = {
        text: count
        for text, count in sorted(counts.items(), key=lambda item: (-item[1], item[0]))
        if count >= _FEWEST_CELLS and len(text) <= _LONGEST and text.isprintable()
    }
    if not named or len(counts) > _MOST_VALUES:
        return ""
    rare = counts.total() - sum(named.values())
    every = [*named.values(), rare]
    parts = [Note('"{}" ({})', text.strip(), Count(count, beside=every)) for text, count in named.items()]
    if rare:
        parts.append(Note("rarer values ({})", Count(rare, beside=every)))
    return Note(" Not recognised: {}. Recode them in the file, or with a mapping's codes.", joined(", ", parts))
