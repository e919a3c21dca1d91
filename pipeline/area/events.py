"""The discharges that each indicator counts, found in one pass, and what absent fields or code lists do to it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import pyarrow as pa
from pydantic import BaseModel

from pipeline import sql
from pipeline.area.discharges import create_discharges
from pipeline.area.indicators import INDICATORS, RELEASES, RULES, Indicator, InSet, Rule
from pipeline.area.library import Codes, Library, read_library
from pipeline.engine.step import Result, StepContext
from pipeline.errors import NoDataError
from pipeline.ingest import window
from pipeline.ingest.tables import CLAIM_ID, HOSPITAL_ID, RAW_CLAIMS
from pipeline.notes import Count, Note
from pipeline.population.steps import AGE_GROUP, RACE, SEX
from pipeline.schema import Column, Table
from pipeline.wording import listed

INDICATOR = Column("indicator", "VARCHAR", "AHRQ's indicator, as PQI01, PDI14, PSI21 or IQI26.")
COUNTY = Column(
    "county_fips", "VARCHAR", "County of residence, as a FIPS code; SSA-nnnnn where no crosswalk converts it."
)

AREA_EVENTS = Table(
    "area_events",
    "One row per discharge and indicator that counts it, in the numerator or in a denominator of discharges.",
    key=("indicator", "source_file", "source_row"),
    is_patient_level=True,
    columns=(
        INDICATOR,
        Column("source_file", "VARCHAR", "The raw file of the claim."),
        Column("source_row", "BIGINT", "Its line there."),
        CLAIM_ID,
        HOSPITAL_ID,
        COUNTY,
        SEX,
        Column("age", "SMALLINT", "Years at admission."),
        AGE_GROUP,
        RACE,
        Column("principal_diagnosis", "VARCHAR", "Upper case, no dot."),
        Column("is_transfer_in", "BOOLEAN", "Came from another hospital or facility."),
        Column("is_case", "BOOLEAN", "In the numerator."),
        Column("is_from_hospital", "BOOLEAN", "Came from another acute hospital."),
        Column("has_race", "BOOLEAN", "The race is known; otherwise it reads 6."),
    ),
    example="SELECT indicator, count(*) FILTER (is_case) AS cases FROM area_events GROUP BY ALL",
)

AREA_EXCLUSIONS = Table(
    "area_exclusions",
    "One row per discharge and indicator whose codes it has, but which an exclusion removed it from.",
    key=AREA_EVENTS.key,
    is_patient_level=True,
    columns=(
        *AREA_EVENTS.pick("indicator", "source_file", "source_row"),
        Column("exclusion", "VARCHAR", "The first that applies, in words."),
    ),
    example="SELECT indicator, exclusion, count(*) AS discharges FROM area_exclusions GROUP BY ALL",
)

AREA_DISPOSITIONS = Table(
    "area_dispositions",
    "One row per claim discharged in the calendar year, and what became of it.",
    key=("source_file", "source_row"),
    is_patient_level=True,
    columns=(
        *AREA_EVENTS.pick("source_file", "source_row", "claim_id", "county_fips", "age", "principal_diagnosis"),
        *RAW_CLAIMS.pick("discharge_date", "icd_version"),
        Column("fate", "VARCHAR", "used, or why it counts in no area indicator."),
    ),
    example="SELECT fate, count(*) AS claims FROM area_dispositions GROUP BY ALL",
)

_KINDS = {"procedure": "procedure", "drg": "drg"}

STRAY_SHARE = 0.01
"""A smaller share of the year's discharges, of another ICD version or without a field, changes no indicator."""
# A file without any value is put down to chance where the other files' rate would give it fewer than this.
_FEWEST_EXPECTED = 10

_FIELDS = {
    "secondary": "secondary diagnoses",
    "poa": "present-on-admission flags",
    "procedure": "procedures",
    "drg": "DRG",
    "admission_source": "admission source or point of origin",
    "point_of_origin": "point of origin",
    "discharge_status": "discharge status",
    "age_days": "age in days",
    "age": "age",
    "single_years": "ages in single years",
    "sex": "sex",
    "race": "race",
    "county": "county of residence",
}
# A secondary diagnosis adds only a few cases to these.
_FOUND_BY_PRINCIPAL = ("PQI02", "PQI05", "PQI10", "PQI91", "PDI16", "PDI17", "PDI90", "PDI91", "IQI18")
_EXCLUDED_BY_FIELD = {
    "secondary": "patients with the other conditions that AHRQ lists",
    "procedure": "the procedures that AHRQ lists",
    "admission_source": "transfers in",
    "point_of_origin": "admissions from a hospice",
    "age_days": "infants under 3 months",
}
_EXCLUDED_BY_SET = {
    "ACSCARP": "cardiac procedures",
    **dict.fromkeys(("ACSHYPP", "DIALY2P"), "procedures for dialysis access"),
    **dict.fromkeys(("IMMUNIP", "TRANSPP", "HEARTTRP", "LIVERTRP"), "transplants"),
}


class Availability(BaseModel):
    reason: str | None = None
    """Why the indicator cannot be computed."""
    cautions: list[str] = []
    list_versions: list[str] = []
    rule_versions: list[str] = []


class Indicators(Result):
    availability: dict[str, Availability]
    icd_version: int
    race_gap: str | None


def find_events(context: StepContext) -> None:
    db, library = context.db, read_library(context.workspace)
    context.notes += library.notes
    support = window.open_claims(context, date(context.year, 1, 1), date(context.year, 12, 31))
    create_discharges(context, library, support)
    versions, absent = _icd_versions(context), _absent_fields(db)
    rules, availability = [], {}
    for indicator in INDICATORS.values():
        bound = [_bind(indicator, version, library) for version in versions]
        usable = [rule for rule in bound if isinstance(rule, BoundRule)]
        why_not = [*(reason for reason in bound if isinstance(reason, str)), *_reasons(indicator, usable, absent)]
        if why_not:
            availability[indicator.id] = Availability(reason=why_not[0])
            continue
        rules += usable
        availability[indicator.id] = Availability(
            cautions=_cautions(indicator, usable, absent),
            list_versions=[rule.release for rule in usable],
            rule_versions=[RELEASES[version] for version in versions],
        )
    create_hits(db, rules)
    context.write_query(AREA_EVENTS, "area/area_events")
    context.write_select(AREA_EXCLUSIONS, "SELECT *, hit.indicator, hit.exclusion FROM hits WHERE hit.exclusion <> ''")
    context.write_select(AREA_DISPOSITIONS, "FROM year_claims")
    for table in ("discharge_cells", "lost_discharges", "enrolled_cells"):
        sql.create_table(db, table, f"area/{table}")
        sql.keep_as_parquet(db, table, context.folder)
    context.give(Indicators(availability=availability, icd_version=versions[0], race_gap=absent.get("race")))


def _icd_versions(context: StepContext) -> list[int]:
    """Those that the indicators must support, the commonest first."""
    counts = context.db.sql("SELECT icd_version, count(*) FROM discharges GROUP BY 1 ORDER BY 2 DESC, 1").fetchall()
    if not counts:
        raise NoDataError(f"No discharge of {context.year} has the patient's age and sex. Add the enrolment files.")
    floor = STRAY_SHARE * sum(count for _, count in counts)
    context.notes += [
        Note("Stray ICD-{} discharges, which count in no indicator: {}.", str(version), Count(count))
        for version, count in counts
        if count < floor
    ]
    return [version for version, count in counts if count >= floor]


@dataclass(frozen=True)
class BoundRule:
    """An indicator's rule for one ICD version, with the codes of the sets that it names."""

    indicator: Indicator
    icd_version: int
    release: str
    rule: Rule
    sets: dict[InSet, Codes]


def _bind(indicator: Indicator, icd_version: int, library: Library) -> BoundRule | str:
    """With the newest release that has all its sets; or else why it is not available."""
    rule = RULES[icd_version].get(indicator.id)
    if rule is None:
        return f"AHRQ's release {RELEASES[icd_version]} has no such indicator for ICD-{icd_version} codes."
    lookups = {*rule.counted.lookups(), *rule.is_case.lookups()}
    absences = []
    for release in library.releases(icd_version):
        found = {lookup: library.find(icd_version, release, lookup.name, indicator.module) for lookup in lookups}
        if not (absent := {lookup.name for lookup, codes in found.items() if codes is None}):
            return BoundRule(indicator, icd_version, release, rule, {k: codes for k, codes in found.items() if codes})
        absences.append(sorted(absent))
    lacks = (
        f"lacks the ICD-{icd_version} sets {', '.join(absences[0])}" if absences else f"has no ICD-{icd_version} lists"
    )
    return f"raw/ahrq {lacks}. Add AHRQ's {indicator.module} software for ICD-{icd_version}, or its lists as CSV."


def create_hits(db: sql.Connection, rules: Iterable[BoundRule]) -> None:
    """From the table `discharges`, the table `hits`: a row for each discharge and indicator that selects it.

    Every distinct set gets a bit, so that a discharge's codes are looked up once for all the indicators.
    """
    bits: dict[tuple[int, str], dict[Codes, int]] = {}
    tests = ["NULL::STRUCT(indicator VARCHAR, age_groups INTEGER[], is_case BOOLEAN, exclusion VARCHAR)"]
    for bound in rules:

        def lookup(wanted: InSet, bound: BoundRule = bound) -> str:
            known = bits.setdefault((bound.icd_version, _KINDS.get(wanted.place, "diagnosis")), {})
            bit = known.setdefault(bound.sets.get(wanted, frozenset()), len(known))
            return f"({wanted.place}_sets & {1 << bit}::HUGEINT <> 0)"

        removals = " ".join(f"WHEN {one.sql(lookup)} THEN {sql.literal(one.words)}" for one in bound.rule.exclusions)
        tests.append(
            f"CASE WHEN icd_version = {bound.icd_version} AND {bound.rule.selects.sql(lookup)} THEN "
            f"{{indicator: '{bound.indicator.id}', age_groups: {bound.indicator.age_groups}, "
            f"is_case: {bound.rule.is_case.sql(lookup)}, exclusion: CASE {removals} END}} END"
        )
    members = [
        (icd_version, kind, code, bit)
        for (icd_version, kind), known in bits.items()
        for codes, bit in known.items()
        for code in codes
    ]
    schema = pa.schema({"icd_version": pa.int8(), "kind": pa.string(), "code": pa.string(), "bit": pa.int16()})
    db.register("set_members", pa.Table.from_pylist([dict(zip(schema.names, m, strict=True)) for m in members], schema))
    sql.create_table(db, "discharge_sets", "area/discharge_sets")
    found = f"list_filter([{', '.join(tests)}], lambda hit: hit IS NOT NULL)"
    db.execute(f"CREATE OR REPLACE TEMP TABLE hits AS SELECT *, unnest({found}) AS hit FROM discharge_sets")


def _absent_fields(db: sql.Connection) -> dict[str, str]:
    """For each field that all of `year_claims` or some whole files lack, a clause that says so."""
    absent = {}
    for field, files in db.sql(sql.query_text("area/filled_fields")).df().groupby("field"):
        has_any, discharges = files["filled"] > 0, files["discharges"]
        if not has_any.any():
            absent[field] = f"The claims have no {_FIELDS[field]}"
            continue
        rate = files["filled"].sum() / discharges[has_any].sum()
        lacks = ~has_any & (rate * discharges >= _FEWEST_EXPECTED)
        if discharges[lacks].sum() >= STRAY_SHARE * discharges.sum():
            absent[field] = f"The claims in {listed(files.loc[lacks, 'source_file'])} have no {_FIELDS[field]}"
    return absent


def _reasons(indicator: Indicator, rules: Sequence[BoundRule], absent: Mapping[str, str]) -> Iterator[str]:
    """Why the indicator's cases cannot all be found."""
    needed = {"age", "sex", *(need.field for rule in rules for need in rule.rule.needs() if not need.excludes)}
    if indicator.at_risk != "hospital":
        needed.add("county")
    if indicator.cuts_age_groups:
        needed.add("single_years")
    if indicator.id in _FOUND_BY_PRINCIPAL:
        needed.discard("secondary")
    for field in _FIELDS:
        if field in needed and field in absent:
            yield f"{absent[field]}, without which its cases cannot be counted. Add the missing columns."


def _cautions(indicator: Indicator, rules: Sequence[BoundRule], absent: Mapping[str, str]) -> list[str]:
    """A sentence for each absent field that an available indicator would have used."""
    needs = [need for rule in rules for need in rule.rule.needs() if need.field in absent]
    kept: dict[str, set[str]] = defaultdict(set)
    for need in (need for need in needs if need.excludes):
        kept[need.field].add(_EXCLUDED_BY_SET.get(need.set_name) or _EXCLUDED_BY_FIELD.get(need.field, "some stays"))
    found = [f"{absent[field]}, so {' and '.join(sorted(kept[field]))} cannot be excluded." for field in sorted(kept)]
    for field in sorted({need.field for need in needs if not need.excludes}):
        found.append(f"{absent[field]}, so the cases that only those show are missed.")
    if indicator.at_risk == "hospital" and "admission_source" in absent:
        found.append(f"{absent['admission_source']}, so the rates cannot be adjusted for transfers in.")
    if indicator.at_risk == "hospital" and "single_years" in absent:
        found.append(f"{absent['single_years']}, so the rates are adjusted for each band's first age.")
    return found
