"""What is counted while a file is read."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pipeline.ingest.values.reading import Mark, Reading
from pipeline.notes import Count, Note, joined

ANY_MONTH = "any"

CODED_FIELDS = frozenset(
    {"sex", "race", "ethnicity", "payer", "discharge_status", "died", "poa", "admission_source", "point_of_origin"}
    | {"admission_type", "transfer_in", "icd_version", "frequency_code", "is_final_action", "part_a_months"}
    | {"is_dead", "is_death_verified", "is_in_hospice", "is_acute_hospital", "is_special_unit"}
)
_MOST_VALUES, FEWEST_CELLS, _LONGEST = 12, 11, 60


class Finding(NamedTuple):
    """The first of some marked cells, and how many there are."""

    line: int
    column: str
    cells: int
    is_spread: bool = False
    """Some are in other columns."""

    def merged(self, other: "Finding | None") -> "Finding":
        if not other:
            return self
        is_spread = self.is_spread or other.is_spread or self.column != other.column
        return min(self, other)._replace(cells=self.cells + other.cells, is_spread=is_spread)


@dataclass
class Tally:
    rows: int = 0
    passed_over: int = 0
    """Rows of another kind than the layout is read for, such as home health claims."""
    findings: dict[tuple[Mark, str], Finding] = field(default_factory=dict)
    """By mark and field."""
    by_month: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """For each thing counted, its number in each month (`2020-03`), or in `ANY_MONTH` if it has no date."""
    data_sources: set[str] = field(default_factory=set)
    unrecognised: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """For each coded field, the values that could not be read."""
    midnight_columns: set[str] = field(default_factory=set)
    """Those in which it matters whether 00:00 is a time of day."""
    timed_columns: set[str] = field(default_factory=set)
    """Those with some other time."""

    def find(self, mark: Mark, name: str, finding: Finding) -> None:
        self.findings[mark, name] = finding.merged(self.findings.get((mark, name)))

    def found(self, mark: Mark) -> Finding | None:
        """Over all fields."""
        total = None
        for (kind, _), finding in self.findings.items():
            total = finding.merged(total) if kind is mark else total
        return total

    def cells(self, mark: Mark) -> int:
        return sum(finding.cells for (kind, _), finding in self.findings.items() if kind is mark)

    def count(self, what: str, days: np.ndarray) -> None:
        """`days` count from 1970, and are NaN where there is no date."""
        dated = days[~np.isnan(days)].astype(np.int64)
        if len(dated) < len(days):
            self.by_month[what][ANY_MONTH] += len(days) - len(dated)
        if len(dated):
            per_day = np.bincount(dated - (first := dated.min()))
            offsets = np.flatnonzero(per_day)
            dates = (first + offsets).astype("datetime64[D]")
            months, starts = np.unique(dates.astype("datetime64[M]"), return_index=True)
            numbers = np.add.reduceat(per_day[offsets], starts)
            self.by_month[what].update(dict(zip(months.astype(str).tolist(), numbers.tolist(), strict=True)))

    def count_span(self, what: str, starts: np.ndarray, ends: np.ndarray) -> None:
        """Mark every month from the first start to the last end; a span without an end reaches any month."""
        if len(starts):
            last = np.fmax(starts, ends).max()
            self.count(what, np.append(np.arange(starts.min(), last, 28), [last, *ends[np.isnan(ends)][:1]]))

    def add(self, other: "Tally") -> None:
        self.rows += other.rows
        self.passed_over += other.passed_over
        self.data_sources |= other.data_sources
        self.midnight_columns |= other.midnight_columns
        self.timed_columns |= other.timed_columns
        for (mark, name), finding in other.findings.items():
            self.find(mark, name, finding)
        for name, counts in other.unrecognised.items():
            self.unrecognised[name].update(counts)
        for what, months in other.by_month.items():
            self.by_month[what].update(months)


def count_unrecognised(distinct: Sequence[str], readings: Sequence[Reading], indices: np.ndarray) -> Counter[str]:
    """`indices` are the cells' positions in `distinct`. One value too many is enough to show that there are many."""
    positions = [position for position, reading in enumerate(readings) if Mark.UNREADABLE in reading.marks]
    counts: Counter[str] = Counter()
    for position in positions[: _MOST_VALUES + 1]:
        counts[distinct[position]] = int(np.count_nonzero(indices == position))
    return counts


def unrecognised_in_words(counts: Counter[str]) -> str:
    """A sentence to follow the count of unreadable cells; empty if no value may be named.

    A shifted column can put names or identifiers in any field. Those are many and each is rare, whereas a file's own
    codes are few and each is common. So only the second kind is named.
    """
    named = {
        text: count
        for text, count in sorted(counts.items(), key=lambda item: (-item[1], item[0]))
        if count >= FEWEST_CELLS and len(text) <= _LONGEST and text.isprintable()
    }
    if not named or len(counts) > _MOST_VALUES:
        return ""
    rare = counts.total() - sum(named.values())
    every = [*named.values(), rare]
    parts = [Note('"{}" ({})', text.strip(), Count(count, beside=every)) for text, count in named.items()]
    if rare:
        parts.append(Note("rarer values ({})", Count(rare, beside=every)))
    return Note(" Not recognised: {}. Recode them in the file, or with a mapping's codes.", joined(", ", parts))
