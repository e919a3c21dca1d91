"""What the publisher says of single hospitals: the footnotes that follow from hospitals.csv, and overrides.csv.

They act on figures that are already final, and only ever blank them.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pipeline.errors import InputError
from pipeline.ingest.identity import DETAILS, Identities, read_hospital_file, respelled
from pipeline.ingest.user_table import read_table
from pipeline.ingest.values.reading import MISSING
from pipeline.measures.declaration import DECLARATION, shipped_measures, timing_of
from pipeline.measures.results import Summary
from pipeline.report.directory import FILE_NAME, directory_of
from pipeline.settings.input import InputSettings
from pipeline.subjects import published_measures
from pipeline.warehouse import published
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import plain, span_words, suggestion

OVERRIDES = "overrides.csv"
WITHHOLD, FOOTNOTE = "withhold", "footnote"
SHORTER_PERIOD, WITHHELD, NO_RESULTS = "3", "4", "5"
"""Care Compare's footnotes."""
_COLUMNS = ("hospital_id", "year", "measure", "action", "reason")


class Override(NamedTuple):
    hospital_id: str
    year: str
    measure: str
    """Empty for all."""
    action: str
    reason: str
    line: int


@dataclass(frozen=True)
class Notices:
    """All that is said of the hospitals in one report."""

    listed: pd.DataFrame | None = None
    identities: Identities = field(default_factory=Identities)
    overrides: Sequence[Override] = ()
    period: tuple[date, date] | None = None
    is_partial: bool = False
    """The files cover only a part of the measure's period."""

    @property
    def withheld(self) -> dict[str, str]:
        """The reason for each hospital."""
        reasons = pd.DataFrame(self.overrides, columns=Override._fields).query("action == @WITHHOLD")
        return dict(reasons.groupby("hospital_id")["reason"].agg(" ".join))

    def footnotes(self, hospital_ids: pd.Series) -> pd.DataFrame:
        """hospital_id, code (Care Compare's, or empty), text, is_override, and the hospital's details."""
        said = [(*row, False) for row in dict.fromkeys(self._rows(set(hospital_ids)))]
        for one in self.overrides:
            is_withheld = one.action == WITHHOLD
            said.append((one.hospital_id, WITHHELD * is_withheld, "Result withheld: " * is_withheld + one.reason, True))
        types = {"hospital_id": "str", "code": "str", "text": "str", "is_override": "bool"}
        rows = (
            pd.DataFrame(said, columns=[*types])
            .astype(types)
            .sort_values("hospital_id", kind="stable", ignore_index=True)
        )
        everyone = pd.Series(sorted({*hospital_ids, *rows["hospital_id"]}), dtype="str")
        return rows.join(directory_of(self.listed, everyone).details.set_index(everyone), on="hospital_id")

    def _rows(self, present: set[str]) -> Iterator[tuple[str, str, str]]:
        first, last = self.period or (date.min, date.max)
        identities = self.identities.spelled_as(present)
        absences = identities.absences(first, last) if self.period else {}
        listed = [] if self.listed is None else self.listed.index
        spelled, joined = respelled(listed, present), {span.hospital_id for span in identities.spans if span.is_joined}
        closed = {name for name, days in absences.items() if _length(days) == _length([(first, last)])}
        absent = {spelled.get(name, name) for name in listed} - present - joined - closed
        yield from ((name, NO_RESULTS, "It has no stay that counts in this period.") for name in sorted(absent))
        for name in sorted(present & absences.keys() - closed):
            spans = " and ".join(span_words(*days) for days in absences[name])
            yield name, SHORTER_PERIOD, f"Its result covers a part of the period only, without {spans}."
        for route in identities.routes:
            if route.overlaps(first, last) and route.reported_as in present:
                days = max(route.start, first), min(route.end, last)
                when = f", {span_words(*days)}" if self.period and days != (first, last) else ""
                yield route.reported_as, "", f"It includes the stays of {route.hospital_id}{when}."
        for span in (span for span in identities.spans if span.note and span.overlaps(first, last)):
            routes = [route for route in identities.routes if route.line == span.line and route.overlaps(first, last)]
            names = {span.hospital_id, *(route.reported_as for route in routes)} & (present | absent)
            yield from ((name, "", span.note) for name in sorted(names))


def _length(days: Sequence[tuple[date, date]]) -> timedelta:
    return sum((end - start + timedelta(days=1) for start, end in days), timedelta())


def without_results(hospitals: pd.DataFrame, reasons: pd.Series) -> pd.DataFrame:
    """The rows of hospitals, with no figure or finding left where `reasons` has one."""
    if not (rows := reasons.notna()).any():
        return hospitals
    blanked = hospitals.drop(columns=["hospital_id", *DETAILS], errors="ignore").mask(rows, axis=0)
    words = {"category": "not_rated", "withheld": "override", "caution": reasons, "remark": ""}
    return hospitals.assign(**dict(blanked.items()) | {name: hospitals[name].mask(rows, words[name]) for name in words})


def read_overrides(path: Path, settings: InputSettings) -> list[Override]:
    """Empty if there is no such file, or no row in it."""
    if not path.is_file():
        return []
    frame, _ = read_table(
        path, identifiers=["hospital_id"], values=None, settings=settings, not_missing=MISSING, may_be_empty=True
    )
    columns = {name: next((own for own in frame if plain(own) == plain(name)), None) for name in _COLUMNS}
    if lacking := [name for name, own in columns.items() if own is None]:
        raise InputError(f"{path}: there is no column {lacking[0]}. The columns are {', '.join(_COLUMNS)}.")
    overrides = []
    for line, hospital_id, year, measure, action, reason in frame[[*columns.values()]].fillna("").itertuples():
        override = Override(hospital_id, year.removesuffix(".0"), measure.lower(), action.lower(), reason, line)
        if blank := [name for name in ("hospital_id", "action", "reason") if not getattr(override, name)]:
            raise InputError(f"{path}, line {line}: {blank[0]} is blank. Fill it in, or remove the row.")
        if override.action not in (WITHHOLD, FOOTNOTE):
            raise InputError(
                f"{path}, line {line}: action cannot be {action}. Use {WITHHOLD} or {FOOTNOTE}. An override never "
                "changes a number: to do that, correct the data."
            )
        overrides.append(override)
    return overrides


def of_known_hospitals(
    path: Path, overrides: Sequence[Override], rated: Collection[str], others: Callable[[], Collection[str]] = tuple
) -> list[Override]:
    """Those of the `rated` hospitals, spelled as there. One that names none of those or of the `others` is refused."""
    spelled = respelled({one.hospital_id for one in overrides}, rated)
    overrides = [one._replace(hospital_id=spelled.get(one.hospital_id, one.hospital_id)) for one in overrides]
    if strays := [one for one in overrides if one.hospital_id not in rated]:
        known = {name.lstrip("0") for name in others()}
        for stray in (one for one in strays if one.hospital_id.lstrip("0") not in known):
            raise InputError(
                f"{path}, line {stray.line}: there is no hospital {stray.hospital_id} in these results. Give the "
                "identifier under which it is reported, or remove the row."
            )
    return [one for one in overrides if one.hospital_id in rated]


def year_overrides(workspace: Workspace, summary: Summary, rated: Collection[str]) -> list[Override]:
    """Those of a measure's year. A hospital that has claims of the year may have no stay in this measure."""
    path, measure = workspace.root / OVERRIDES, summary.declaration
    overrides = read_overrides(path, workspace.settings.input)
    own_measures = (file.parent.name for file in workspace.root.glob(f"measures/*/{DECLARATION}"))
    known = {*shipped_measures(), *own_measures, *(published_measures(workspace) if overrides else ())}
    for one in overrides:
        if not (len(one.year) == 4 and one.year.isdecimal()):
            raise InputError(f"{path}, line {one.line}: year must be a year, such as {summary.year}. Correct it.")
        if one.measure and one.measure not in known:
            remedy = f"{suggestion(one.measure, sorted(known))} A blank stands for all."
            raise InputError(f"{path}, line {one.line}: there is no measure {one.measure}. {remedy}")

    def with_claims() -> list[str]:
        linked = Workspace(workspace.root, workspace.settings, workspace.storage, timing_of(measure).prefix)
        with published.database(linked, ["linked_claims"], summary.year) as db:
            if not db.sql("SHOW TABLES").fetchall():  # Format 1 has none.
                return []
            return [name for (name,) in db.sql("SELECT DISTINCT hospital_id FROM linked_claims").fetchall() if name]

    own = [one for one in overrides if int(one.year) == summary.year and one.measure in ("", measure.id)]
    return of_known_hospitals(path, own, rated, with_claims)


def profile_overrides(out: Path, settings: InputSettings, rated: Collection[str]) -> list[Override]:
    """A profile is one result, so every row of the file in its folder applies, whatever its year and measure."""
    return of_known_hospitals(out / OVERRIDES, read_overrides(out / OVERRIDES, settings), rated)


def year_notices(workspace: Workspace, summary: Summary, rated: Collection[str]) -> Notices:
    file = workspace.root / FILE_NAME
    listed, identities = read_hospital_file(file, workspace.settings.input) if file.is_file() else (None, Identities())
    period = summary.period_start, summary.period_end
    return Notices(listed, identities, year_overrides(workspace, summary, rated), period, summary.is_partial)
