"""Recognising a file's layout by its header; and tables that are known by their headers and not read."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cache, lru_cache
from typing import NamedTuple

from pipeline.errors import InputError
from pipeline.ingest.formats.source import Source, repeated_column
from pipeline.ingest.layouts import clinical, data_models, discharges, history, medicare
from pipeline.ingest.layouts.layout import Layout, mapped_layout
from pipeline.settings.input import InputSettings
from pipeline.wording import nearest, plain

LAYOUTS = (*medicare.LAYOUTS, *discharges.LAYOUTS, *data_models.LAYOUTS, *clinical.LAYOUTS)
ALL_LAYOUTS = (*LAYOUTS, *history.LAYOUTS, *history.AMONG_STAYS.values())

Place = tuple[int, int]
"""A slot's number (1 for a field without slots), and its column's position in the header."""

_OMOP_TABLES = {
    "attribute_definition": "attribute_definition_id attribute_name",
    "care_site": "care_site_id care_site_name",
    "cdm_source": "cdm_source_name",
    "cohort": "cohort_definition_id subject_id",
    "cohort_definition": "cohort_definition_id cohort_definition_name",
    "concept": "concept_id concept_name",
    "concept_ancestor": "ancestor_concept_id descendant_concept_id",
    "concept_class": "concept_class_id concept_class_name",
    "concept_relationship": "concept_id_1 concept_id_2",
    "concept_synonym": "concept_id concept_synonym_name",
    "condition_era": "condition_era_id",
    "cost": "cost_id cost_event_id",
    "device_exposure": "device_exposure_id",
    "domain": "domain_id domain_name",
    "dose_era": "dose_era_id",
    "drug_era": "drug_era_id",
    "drug_exposure": "drug_exposure_id",
    "drug_strength": "drug_concept_id ingredient_concept_id",
    "episode": "episode_id episode_concept_id",
    "episode_event": "episode_id episode_event_field_concept_id",
    "fact_relationship": "fact_id_1 fact_id_2",
    "location": "location_id location_source_value",
    "metadata": "metadata_concept_id",
    "note": "note_id note_type_concept_id",
    "note_nlp": "note_nlp_id",
    "observation_period": "observation_period_id",
    "provider": "provider_id specialty_concept_id",
    "relationship": "relationship_id relationship_name",
    "source_to_concept_map": "source_code target_concept_id",
    "specimen": "specimen_id specimen_concept_id",
    "visit_detail": "visit_detail_id visit_detail_concept_id",
    "vocabulary": "vocabulary_id vocabulary_name",
}

_REMEMBERED_CELLS = 50_000
_MAPPING = "Describe it under [[input.mappings]] in rsmr.toml"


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


def name_test(own: Sequence[Layout]) -> Callable[[str], bool]:
    """Says whether a cell is a column name of these layouts, or of a built-in one."""
    return _name_test(frozenset(columns for layout in (*own, *ALL_LAYOUTS) for columns in layout.columns.values()))


@lru_cache(maxsize=16)
def _name_test(columns: frozenset[str]) -> Callable[[str], bool]:
    columns |= {own for table in (*COMPANIONS, *WITHOUT_READER) for own in table.has}
    known = re.compile("|".join(_pattern(name).pattern for name in sorted({*"|".join(columns).split("|")})))
    return lru_cache(_REMEMBERED_CELLS)(lambda cell: bool(known.fullmatch(plain(cell))))


def recognise(source: Source, own: Sequence[Layout]) -> Match:
    """The first of the user's mappings that fits; else the built-in layout that explains most of the header."""
    matches = [_match(layout, source.header) for layout in (*own, *LAYOUTS)]
    best = next((match for match in matches[: len(own)] if not match.missing), None)
    # A file that nearly is a rich layout is never taken for a poorer one that it happens to hold.
    best = best or max(matches, key=lambda match: match.fit)
    if best.missing:
        best = _as_history(source) or best
    if best.missing:
        _name_unread(source, is_mapped=best.layout in own)
        raise _near_miss(source, best)
    return _without_twins(source, best)


def history_among(source: Source, layout: Layout) -> Match | None:
    """How to read the outpatient and carrier rows in a file of stays, if it can have any."""
    if layout.name not in history.AMONG_STAYS:
        return None
    match = _match(history.AMONG_STAYS[layout.name], source.header)
    return None if match.missing else _without_twins(source, match)


def _as_history(source: Source) -> Match | None:
    """A file that is plainly of outpatient or carrier claims and cannot be read must not hold up the stays."""
    matches = [_match(layout, source.header) for layout in history.LAYOUTS if not _has(source, layout.lacks)]
    if whole := [match for match in matches if not match.missing]:
        return max(whole, key=lambda match: match.fit)
    if near := [match for match in matches if {match.layout.marker, "patient_id"} <= match.places.keys()]:
        layout, lacking = near[0].layout, near[0].missing
        columns = ", ".join(layout.columns[field].split("|")[0].replace("{n}", "1") for field in lacking)
        raise CompanionFile(f"It looks like {layout.name}, but the header lacks {columns}, so it gives no history.")
    return None


def _without_twins(source: Source, best: Match) -> Match:
    names = [plain(name) for name in source.header]
    for position in {position for places in best.places.values() for _, position in places}:
        if names.count(names[position]) > 1:
            twins = [index for index, name in enumerate(names) if name == names[position]]
            raise repeated_column(source.name, source.header[position], twins)
    return best


@cache
def _pattern(name: str) -> re.Pattern[str]:
    return re.compile(r"(\d+)".join(re.escape(plain(part)) for part in name.split("{n}")))


def _match(layout: Layout, header: tuple[str, ...]) -> Match:
    return Match(layout, _places(tuple(layout.columns.items()), header))


@lru_cache(maxsize=1024)
def _places(fields: tuple[tuple[str, str], ...], header: tuple[str, ...]) -> dict[str, list[Place]]:
    """Remembered, as a delivery's files share a few headers."""
    names = [plain(name) for name in header]
    joined = " ".join(names)  # One search passes over the many columns that a file lacks.
    places = {
        field: [
            (int(found[1]) if found.groups() else 1, position)
            for pattern in map(_pattern, columns.split("|"))
            if pattern.search(joined)
            for position, name in enumerate(names)
            if (found := pattern.fullmatch(name))
        ]
        for field, columns in fields
    }
    return {field: found for field, found in places.items() if found}


def _has(source: Source, columns: str) -> bool:
    names = [plain(name) for name in source.header]
    return any(_pattern(column).fullmatch(name) for column in columns.split("|") if column for name in names)


def _name_unread(source: Source, is_mapped: bool) -> None:
    """Raises if the table is one that is known and not read."""

    def is_table(table: Signature) -> bool:
        return all(_has(source, columns) for columns in table.has) and not _has(source, table.lacks)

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


class Signature(NamedTuple):
    name: str
    has: tuple[str, ...]
    """Columns, written as a layout's are."""
    lacks: str = ""
    """Columns that would make it a faulty copy of a table that is needed."""


def _ccw(name: str, columns: str) -> Signature:
    """Some extracts join these to the claim, which then names its provider or diagnosis."""
    return Signature(f"CCW's {name} file", ("CLM_ID", columns), "PRVDR_NUM|PROVIDER|PRNCPAL_DGNS_CD|ICD_DGNS_CD1")


def _hcup(name: str, columns: str) -> Signature:
    return Signature(f"HCUP's {name} file", ("KEY|SEQ_SID|PROCESS", columns), "DQTR|LOS|DX1|I10_DX1")


COMPANIONS = (
    Signature("CCW's home health claims file", ("CLM_ID", "CLM_HHA_TOT_VISIT_CNT|VISITCNT")),
    Signature("CCW's equipment claims file", ("CLM_ID", history.EQUIPMENT_COLUMNS)),
    _ccw("revenue centre", "REV_CNTR"),
    _ccw("condition code", "CLM_RLT_COND_CD|RLT_COND"),
    _ccw("occurrence code", "CLM_RLT_OCRNC_CD|OCRNC_CD"),
    _ccw("span code", "CLM_SPAN_CD|SPAN_CD"),
    _ccw("value code", "CLM_VAL_CD|VAL_CD"),
    _ccw("demonstration code", "DEMO_ID_NUM"),
    Signature(
        "a segment of CCW's beneficiary file on conditions or costs",
        ("BENE_ID", "AMI_EVER|AMIE|ANXI_MEDICARE|ACUTE_MDCR_PMT"),
        "BENE_BIRTH_DT|BENE_DOB|BENE_DEATH_DT|DEATH_DT",
    ),
    Signature("a file of Part D drug events", ("BENE_ID|DESYNPUF_ID", "PDE_ID")),
    Signature("HCUP's hospital linkage file (AHAL)", ("AHAID", "HOSPID"), "DQTR|LOS|DX1|I10_DX1"),
    Signature("HCUP's state-specific file (SPEC)", ("SEQ_SID", "PAY1_X"), "DQTR|LOS|DX1"),
    _hcup("charges (CHGS)", "CHG{n}|CHARGE|REVCD{n}|REVCODE|REVCHG{n}|UNIT{n}|UNITS"),
    _hcup("severity", "CM_CHF|I10_CM_CHF|CMR_VERSION|APRDRG|APRDRG_Severity|DS_Stage{n}"),
    _hcup(
        "code groups (DX_PR_GRPS)", "PCLASS{n}|CHRON{n}|DXMCCS{n}|DXCCSR_Default_DX1|DXCCSR_VERSION|U_ICU|I10_INJURY"
    ),
    *(Signature(f"OMOP's table {name}", tuple(columns.split())) for name, columns in _OMOP_TABLES.items()),
)
WITHOUT_READER = {
    Signature("Medicare Advantage encounter data", ("ENC_JOIN_KEY",)): (
        "Its chart reviews are not stays, and it names hospitals by NPI. "
        "Remove the chart reviews and describe the rest under [[input.mappings]] in rsmr.toml"
    ),
    Signature("a Medicaid T-MSIS Analytic File (TAF)", ("MSIS_ID",)): _MAPPING,
    Signature("a Medicare limited data set (LDS)", ("DSYSRTKY|DESY_SORT_KEY",)): (
        f"Its DOB_DT is an age group, not a date. {_MAPPING}, with the age from the beneficiary file"
    ),
    Signature("HCUP's Nationwide Readmissions Database (NRD)", ("KEY_NRD",)): (
        f"It is a weighted sample of the nation, and no weights are applied here. {_MAPPING}"
    ),
    Signature("HCUP's National Inpatient Sample (NIS)", ("KEY_NIS",)): (
        f"It holds a weighted sample of each hospital's stays, and no weights are applied here. {_MAPPING}"
    ),
    Signature("MIMIC-IV's labevents or chartevents", ("subject_id", "itemid", "valuenum")): (
        f"It names tests by itemid. {_MAPPING}, with codes that give each itemid's element"
    ),
    Signature("Tuva's lab_result", ("lab_result_id",)): _MAPPING,
}
"""Each with what to do."""
