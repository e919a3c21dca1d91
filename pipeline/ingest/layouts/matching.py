"""Recognising a file's layout by its header."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cache

from pipeline.errors import InputError
from pipeline.ingest.formats.source import Source, repeated_column
from pipeline.ingest.layouts import clinical, data_models, discharges, medicare, omop
from pipeline.ingest.layouts.layout import Layout
from pipeline.ingest.layouts.mappings import mapped_layout
from pipeline.ingest.layouts.unread import COMPANIONS, WITHOUT_READER, Signature
from pipeline.settings.input import InputSettings
from pipeline.wording import nearest, plain

LAYOUTS = (*medicare.LAYOUTS, *discharges.LAYOUTS, *data_models.LAYOUTS, *omop.LAYOUTS, *clinical.LAYOUTS)

Place = tuple[int, int]
"""A slot's number (1 for a field without slots), and its column's position in the header."""


class CompanionFile(Exception):
    """A table that comes with a known delivery and holds nothing that is needed. The text is a note for the user."""


@dataclass(frozen=True)
class Match:
    layout: Layout
    places: dict[str, list[Place]]
    """For each field that the file has, its columns in order of preference."""

    @property
    def missing(self) -> list[str]:
        return [need for need in self.layout.needs if not set(need.split("|")) & set(self.places)]

    @property
    def fit(self) -> tuple[bool, int, int]:
        return self.layout.marker in self.places, len(self.places) - len(self.missing), -len(self.missing)

    @property
    def is_yearly(self) -> bool:
        """The file states enrolment by calendar year."""
        return "part_a_months" in self.places or "part_a_count" in self.places


def fits(name: str, patterns: Iterable[str]) -> bool:
    """Whether a pattern fits a file's name, with or without some of its folders, in any case."""
    return any(fnmatch(f"/{name.lower()}", f"*/{pattern.lower()}") for pattern in patterns)


def own_layouts(name: str, settings: InputSettings) -> list[Layout]:
    """The user's mappings that may apply to a file. Every mapping is checked, whether it applies or not."""
    layouts = [(mapping, mapped_layout(mapping, number)) for number, mapping in enumerate(settings.mappings, 1)]
    return [layout for mapping, layout in layouts if fits(name, [mapping.files])]


def known_names(layouts: Sequence[Layout]) -> re.Pattern[str]:
    """Fits the plain form of any column name of these layouts."""
    names = {name for layout in layouts for columns in layout.columns.values() for name in columns.split("|")}
    names |= {name for table in (*COMPANIONS, *WITHOUT_READER) for columns in table.has for name in columns.split("|")}
    return re.compile("|".join(_pattern(name).pattern for name in sorted(names)))


def recognise(source: Source, own: Sequence[Layout]) -> Match:
    """The first of the user's mappings that fits; else the built-in layout that explains most of the header."""
    matches = [_match(layout, source.header) for layout in (*own, *LAYOUTS)]
    best = next((match for match in matches[: len(own)] if not match.missing), None)
    # A file that nearly is a rich layout is never taken for a poorer one that it happens to hold.
    best = best or max(matches, key=lambda match: match.fit)
    if best.missing:
        _name_unread(source, is_mapped=best.layout in own)
        raise _near_miss(source, best)
    for position in {position for places in best.places.values() for _, position in places}:
        twins = [index for index, name in enumerate(source.header) if plain(name) == plain(source.header[position])]
        if len(twins) > 1:
            raise repeated_column(source.name, source.header[position], twins)
    return best


@cache
def _pattern(name: str) -> re.Pattern[str]:
    return re.compile(r"(\d+)".join(re.escape(plain(part)) for part in name.split("{n}")))


def _match(layout: Layout, header: Sequence[str]) -> Match:
    names = [plain(name) for name in header]
    places = {
        field: [
            (int(found[1]) if found.groups() else 1, position)
            for pattern in map(_pattern, columns.split("|"))
            for position, name in enumerate(names)
            if (found := pattern.fullmatch(name))
        ]
        for field, columns in layout.columns.items()
    }
    return Match(layout, {field: found for field, found in places.items() if found})


def _name_unread(source: Source, is_mapped: bool) -> None:
    """Raises if the table is one that is known and not read."""
    names = [plain(name) for name in source.header]

    def has(columns: str) -> bool:
        return any(_pattern(column).fullmatch(name) for column in columns.split("|") if column for name in names)

    def is_table(table: Signature) -> bool:
        return all(map(has, table.has)) and not has(table.lacks)

    if table := next(filter(is_table, COMPANIONS), None):
        raise CompanionFile(f"It is {table.name}, which no measure needs.")
    if not is_mapped and (table := next(filter(is_table, WITHOUT_READER), None)):
        raise InputError(
            f"{source.name}: it is {table.name}, for which there is no built-in layout. {WITHOUT_READER[table]}, "
            "or list it under [input] ignore."
        )


def _near_miss(source: Source, closest: Match) -> InputError:
    remedy = "describe the file under [[input.mappings]] in rsmr.toml, or list it under [input] ignore."
    if len(closest.places) < max(2, len(closest.missing)):
        return InputError(
            f"{source.name}: its header is that of no known layout. Check that the first row names the columns, "
            f"{remedy} A table of patients with their risk factors is for `rsmr profile`."
        )
    used = {position for places in closest.places.values() for _, position in places}
    unused = [name for position, name in enumerate(source.header) if position not in used]
    lacking = []
    for need in closest.missing:
        names = [closest.layout.columns[field].split("|")[0] for field in need.split("|")[:2]]
        close = nearest(names[0], unused, cutoff=0.85)
        lacking.append(" or ".join(names) + (f" (it has {close})" if close else ""))
    return InputError(
        f"{source.name}: the closest layout is {closest.layout.name}, but the header lacks {', '.join(lacking)}. "
        f"Add or rename the columns, {remedy}"
    )
