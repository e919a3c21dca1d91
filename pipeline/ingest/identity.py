"""A hospital's identity over time, from hospitals.csv: under which identifier its stays are reported, and when.

A stay goes by its day of discharge. `scan` stores what the file says, since a worker may have no data folder.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, Self

import pandas as pd

from pipeline import sql
from pipeline.errors import InputError
from pipeline.ingest.catalog import PARSED_FOLDER
from pipeline.ingest.user_table import read_table
from pipeline.ingest.values.dates import EPOCH, read_date
from pipeline.ingest.values.reading import MISSING, MISSING_NUMBER, Conventions, Mark
from pipeline.settings.input import InputSettings
from pipeline.warehouse.files import file_hash, value_hash
from pipeline.warehouse.simulated import HOSPITALS
from pipeline.warehouse.storage import Storage
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import nearest, plain

IDENTITIES_KEY = f"{PARSED_FOLDER}/identities.json"
SOURCE = f"{HOSPITALS} (identities)"
"""Among a step's sources. Its hash is of the rows that bear on the period, so a new name makes nothing stale."""
COLUMNS = ("reported_as", "from", "to", "note")
DETAILS = {
    "name": ("name", "hospitalname", "facilityname", "providername"),
    "address": ("address", "streetaddress"),
    "city": ("city", "citytown", "town"),
    "state": ("state",),
    "zip_code": ("zip", "zipcode"),
    "county": ("county", "countyparish", "countyname"),
    "telephone": ("telephone", "telephonenumber", "phone", "phonenumber"),
}
"""The spellings of the columns that describe a hospital."""
_DAY = timedelta(days=1)


class Span(NamedTuple):
    """From `start` to `end`, a hospital is reported as another; or, with no other named, it is open."""

    hospital_id: str
    reported_as: str
    start: date
    end: date
    note: str = ""
    line: int = 0

    @property
    def is_joined(self) -> bool:
        return self.reported_as not in ("", self.hospital_id)

    @property
    def is_dated(self) -> bool:
        return (self.start, self.end) != (date.min, date.max)

    @property
    def is_rule(self) -> bool:
        """Otherwise the row only has a note."""
        return self.is_dated or bool(self.reported_as)

    def overlaps(self, first: date, last: date) -> bool:
        return self.start <= last and first <= self.end


@dataclass(frozen=True)
class Identities:
    spans: tuple[Span, ...] = ()
    places: Mapping[str, str] = field(default_factory=dict)
    """Each hospital's state and town, or what else the file gives of its place."""

    @classmethod
    def stored(cls, storage: Storage) -> Self:
        value = storage.read_json(IDENTITIES_KEY) or {"spans": [], "places": {}}
        spans = (
            Span(one, other, date.fromisoformat(start), date.fromisoformat(end))
            for one, other, start, end in value["spans"]
        )
        return cls(tuple(spans), value["places"])

    @cached_property
    def _rules(self) -> dict[str, list[Span]]:
        rules: dict[str, list[Span]] = defaultdict(list)
        for span in self.spans:
            rules[span.hospital_id] += [span] * span.is_rule
        return dict(rules)

    @cached_property
    def routes(self) -> list[Span]:
        """The joins, each followed through any others to the identifier that is reported."""
        return [route for span in self.spans if span.is_joined for route in self._followed(span, (span,))]

    def _followed(self, span: Span, path: tuple[Span, ...]) -> Iterator[Span]:
        onward = [one for one in self._rules.get(span.reported_as, ()) if one.is_joined]
        for start, end in _without([(span.start, span.end)], onward):
            yield span._replace(start=start, end=end)
        for step in (one for one in onward if one.overlaps(span.start, span.end)):
            if step in path:
                raise _CircleError(path[path.index(step) :])
            start, end = max(span.start, step.start), min(span.end, step.end)
            yield from self._followed(span._replace(reported_as=step.reported_as, start=start, end=end), (*path, step))

    def spelled_as(self, known: Collection[str]) -> Self:
        """With the leading zeros that the `known` identifiers have, which a spreadsheet may have removed."""
        names = {*self.places, *(name for span in self.spans for name in span[:2] if name)}
        spelled = respelled(names, known)
        if len(widths := {len(name) for name in known}) == 1 and spelled:
            width = widths.pop()
            spelled = {name: name.zfill(width) for name in names if name.isdigit()} | spelled
        spans = (
            span._replace(
                hospital_id=spelled.get(one := span.hospital_id, one),
                reported_as=spelled.get(other := span.reported_as, other),
            )
            for span in self.spans
        )
        places = {spelled.get(name, name): place for name, place in self.places.items()}
        return replace(self, spans=tuple(spans), places=places)

    def absences(self, first: date, last: date) -> dict[str, list[tuple[date, date]]]:
        """For each hospital that has any: the days of a period on which no stay can be reported under it."""
        found = {}
        for name, rules in self._rules.items():
            if opened := [span for span in rules if not span.is_joined]:
                days = _without([(first, last)], opened)
            else:
                days = [(max(one.start, first), min(one.end, last)) for one in rules if one.overlaps(first, last)]
            if days := _without(days, [route for route in self.routes if route.reported_as == name]):
                found[name] = sorted(days)
        return found

    def says_apart(self, old: str, new: str, first: date, last: date) -> bool:
        """Whether it has the one closing or the other opening on those days, or either reported as itself."""
        ends = [(span, span.end) for span in self._rules.get(old, ()) if not span.is_joined]
        ends += [(span, span.start) for span in self._rules.get(new, ()) if not span.is_joined]
        return any(span.reported_as or first <= day <= last for span, day in ends)

    def successors(self, hospital_ids: pd.Series, first: date, last: date) -> pd.Series:
        """Today's identifier for each result of a period, which may have been run before the file said so.

        NaN for one that is only a part of what is now reported.
        """
        known, spelled = set(hospital_ids), self.spelled_as(set(hospital_ids))
        routes = [route for route in spelled.routes if route.hospital_id in known and route.overlaps(first, last)]
        names = {name: name for name in known}
        for route in routes:
            own = [other for other in routes if other[:2] == route[:2]]
            if not _without([(first, last)], own):
                names[route.hospital_id] = route.reported_as
        current = hospital_ids.map(names)
        return current.mask(current.duplicated(keep=False))

    def reported(self, hospital_ids: pd.Series, days: pd.Series | None) -> pd.Series:
        """The identifier that is reported for each of a table's rows, as `as_reported` gives it for claims."""
        names = hospital_ids.copy()
        for route in self.spelled_as({*hospital_ids.dropna()}).routes:
            rows = hospital_ids == route.hospital_id
            if route.is_dated and rows.any():
                if days is None or days[rows].isna().any():
                    raise InputError(
                        f"line {route.line}: it joins {route.hospital_id} on some days only, and one of its rows "
                        "has no date. Name the column of dates with --date, or remove from and to."
                    )
                rows &= days.where(rows, date.min).between(route.start, route.end)
            names = names.mask(rows, route.reported_as)
        return names

    def sources(self, first: date, last: date) -> dict[str, str]:
        """For linking, which only the joins change."""
        routes = sorted(route[:4] for route in self.routes if route.overlaps(first, last))
        return {SOURCE: value_hash(routes)} if routes else {}


class _CircleError(Exception):
    """Its argument is the spans that form the circle."""


def _without(days: list[tuple[date, date]], spans: Iterable[Span]) -> list[tuple[date, date]]:
    for span in spans:
        before = [(start, min(end, span.start - _DAY)) for start, end in days if start < span.start]
        days = before + [(max(start, span.end + _DAY), end) for start, end in days if end > span.end]
    return days


def respelled(names: Iterable[str], known: Collection[str]) -> dict[str, str]:
    """Those of `names` that differ from a known identifier only in leading zeros, if only one on each side fits."""

    def by_number(identifiers: Collection[str]) -> dict[str, str]:
        counts = Counter(name.lstrip("0") for name in identifiers)
        return {bare: name for name in identifiers if counts[bare := name.lstrip("0")] == 1}

    theirs = by_number(set(known))
    return {name: theirs[bare] for bare, name in by_number(set(names)).items() if theirs.get(bare, name) != name}


def read_hospital_file(path: Path, settings: InputSettings) -> tuple[pd.DataFrame, Identities]:
    """The other columns by hospital_id, each with its latest value; and the identities."""
    read = partial(read_table, path, values=None, settings=settings, not_missing=MISSING)
    frame, _ = read(identifiers=["hospital_id"])
    own = _own_columns(path, frame)
    if joining := [name for name in own if own[name] == "reported_as"]:
        frame, _ = read(identifiers=["hospital_id", *joining])
    if len(unnamed := frame.index[frame["hospital_id"].isna()]):
        raise InputError(f"{path}, line {unnamed[0]}: hospital_id is blank. Fill it in, or remove the row.")
    frame = frame.drop_duplicates()
    cells = frame[["hospital_id", *own]].rename(columns=own).reindex(columns=["hospital_id", *COLUMNS])
    cells = cells.astype("str").fillna("")
    cells["reported_as"] = cells["reported_as"].mask(cells["reported_as"].str.lower().isin(MISSING), "")
    spans = list(_spans(path, cells))
    _refuse_overlaps(path, spans)
    details = frame.drop(columns=[*own]).loc[[span.line for span in sorted(spans, key=lambda span: span.start)]]
    details = details.groupby("hospital_id", sort=False).last()
    identities = Identities(tuple(span for span in spans if span.is_rule or span.note), _places(details))
    try:
        identities.routes  # noqa: B018
    except _CircleError as error:
        circle = error.args[0]
        names = " as ".join([*(span.hospital_id for span in circle), circle[0].hospital_id])
        lines = ", ".join(f"line {span.line}" for span in circle)
        raise InputError(
            f"{path}, {lines}: reported_as leads in a circle, {names}. Leave it blank for the one that is reported."
        ) from None
    return details, identities


def _own_columns(path: Path, frame: pd.DataFrame) -> dict[str, str]:
    """The file's spelling of each of `COLUMNS`. A misspelt reported_as would quietly become a peer group."""
    own = {name: column for column in COLUMNS for name in frame if plain(name) == plain(column)}
    for name in frame:
        if name not in own and nearest(name, ["reported_as"], cutoff=0.85):
            raise InputError(f"{path}, column {name}: did you mean reported_as? Rename the column.")
    return own


def read_days(path: Path, cells: pd.DataFrame) -> pd.DataFrame:
    """Columns of dates, by line; None where blank. The month comes first unless a date shows otherwise."""
    texts = {text: re.sub(r"[ T]\d\d?:\d\d.*", "", text) for text in cells.stack().dropna().unique()}
    texts = {text: day for text, day in texts.items() if text.lower() not in MISSING_NUMBER}
    marks = {mark for day in texts.values() for mark in read_date(day, Conventions()).marks}
    conventions, days = Conventions(is_day_first=Mark.DAY_FIRST in marks and Mark.MONTH_FIRST not in marks), {}
    for text, day in texts.items():
        number, found = read_date(day, conventions)
        if Mark.DAY_COUNT in found or (number is None and Mark.PLACEHOLDER not in found):
            line, column = cells.stack().eq(text).idxmax()
            raise InputError(f"{path}, line {line}: the cell of {column} is no date. Write it as 2024-01-31.")
        days[text] = None if number is None else EPOCH + timedelta(int(number))
    return cells.astype(object).map(days.get)


def _spans(path: Path, cells: pd.DataFrame) -> Iterator[Span]:
    days = read_days(path, cells[["from", "to"]])
    for line, hospital_id, reported_as, start, end, note in cells.assign(**dict(days.items())).itertuples():
        span = Span(hospital_id, reported_as, start or date.min, end or date.max, note, line)
        if span.start > span.end:
            raise InputError(f"{path}, line {line}: from is later than to. Correct the dates.")
        yield span


def _refuse_overlaps(path: Path, spans: Iterable[Span]) -> None:
    """A hospital may have one row without dates or reported_as, beside those with them."""
    ordered = sorted(spans, key=lambda span: (span.hospital_id, span.is_rule, span.start, span.line))
    for one, other in pairwise(ordered):
        if (one.hospital_id, one.is_rule) == (other.hospital_id, other.is_rule) and other.start <= one.end:
            earlier, later = sorted((one.line, other.line))
            problem = (
                f"the dates of hospital {one.hospital_id} overlap those on line {earlier}. Both days count, so let "
                "one row end on the day before the other begins."
                if one.is_rule
                else f"hospital {one.hospital_id} is on an earlier line too, with other details. Keep one row for each "
                "hospital, or give the rows dates in from and to."
            )
            raise InputError(f"{path}, line {later}: {problem}")


def _places(details: pd.DataFrame) -> dict[str, str]:
    columns = {kind: name for kind, spellings in DETAILS.items() for name in details if plain(name) in spellings}
    if not (town := next((columns[kind] for kind in ("city", "zip_code", "county", "address") if kind in columns), "")):
        return {}
    parts = details[[town, *filter(None, [columns.get("state")])]].dropna(subset=town).fillna("")
    return {name: plain("".join(row)) for name, *row in parts.itertuples()}


def store_identities(workspace: Workspace) -> None:
    """For `scan`. The file is read only if it has changed."""
    storage, path, settings = workspace.storage, workspace.root / HOSPITALS, workspace.settings.input
    if not path.is_file():
        storage.delete(IDENTITIES_KEY)
        return
    read = value_hash([file_hash(path), settings.hospital_id_width, settings.encoding])
    if (storage.intact_json(IDENTITIES_KEY) or {}).get("read") != read:
        identities = read_hospital_file(path, settings)[1]
        spans = [span[:4] for span in identities.spans if span.is_rule]
        storage.write_json(IDENTITIES_KEY, {"read": read, "spans": spans, "places": identities.places})


def as_reported(db: sql.Connection, storage: Storage, claims: str) -> str:
    """The query `claims`, with each claim under the identifier that is reported on its day of discharge."""
    if not (identities := Identities.stored(storage)).routes:
        return claims
    known = [name for (name,) in sql.execute(db, f"SELECT DISTINCT hospital_id FROM ({claims})") if name]
    cases = " ".join(
        f"WHEN hospital_id = {sql.literal(route.hospital_id)} AND coalesce(discharge_date BETWEEN '{route.start}' AND "
        f"'{route.end}', {not route.is_dated}) THEN {sql.literal(route.reported_as)}"
        for route in identities.spelled_as(known).routes
        if route.hospital_id in known
    )
    return f"SELECT * REPLACE (CASE {cases} ELSE hospital_id END AS hospital_id) FROM ({claims})" if cases else claims
