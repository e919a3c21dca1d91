"""Fields that the claims lack, and what that does to each indicator."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from pipeline import sql
from pipeline.area.engine import BoundRule
from pipeline.area.indicators import Indicator
from pipeline.wording import listed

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


def absent_fields(db: sql.Connection) -> dict[str, str]:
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


def reasons(indicator: Indicator, rules: Sequence[BoundRule], absent: Mapping[str, str]) -> Iterator[str]:
    """Why the indicator's cases cannot all be found."""
    needed = {"age", "sex", *(need.field for rule in rules for need in rule.rule.needs() if not need.excludes)}
    if indicator.at_risk != "hospital":
        needed.add("county")
    if indicator.id in _FOUND_BY_PRINCIPAL:
        needed.discard("secondary")
    for field in _FIELDS:
        if field in needed and field in absent:
            yield f"{absent[field]}, without which its cases cannot be counted. Add the missing columns."


def cautions(indicator: Indicator, rules: Sequence[BoundRule], absent: Mapping[str, str]) -> list[str]:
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
    return found
