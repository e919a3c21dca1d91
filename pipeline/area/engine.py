"""Running the declared rules over a year's discharges, in one pass."""

from collections.abc import Iterable
from dataclasses import dataclass

import pyarrow as pa

from pipeline import sql
from pipeline.area.conditions import InSet
from pipeline.area.indicators import Indicator
from pipeline.area.library import Codes, Library
from pipeline.area.rules import RELEASES, RULES, Rule

_KINDS = {"procedure": "procedure", "drg": "drg"}


@dataclass(frozen=True)
class BoundRule:
    """An indicator's rule for one ICD version, with the codes of the sets that it names."""

    indicator: Indicator
    icd_version: int
    release: str
    rule: Rule
    sets: dict[InSet, Codes]


def bind(indicator: Indicator, icd_version: int, library: Library) -> BoundRule | str:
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
    """From the table `discharges`, the view `hits`: a row for each discharge and indicator that counts it.

    Every distinct set gets a bit, so that a discharge's codes are looked up once for all the indicators.
    """
    bits: dict[tuple[int, str], dict[Codes, int]] = {}
    tests = ["NULL::STRUCT(indicator VARCHAR, age_groups INTEGER[], is_case BOOLEAN)"]
    for bound in rules:

        def lookup(wanted: InSet, bound: BoundRule = bound) -> str:
            known = bits.setdefault((bound.icd_version, _KINDS.get(wanted.place, "diagnosis")), {})
            bit = known.setdefault(bound.sets.get(wanted, frozenset()), len(known))
            return f"({wanted.place}_sets & {1 << bit}::HUGEINT <> 0)"

        tests.append(
            f"CASE WHEN icd_version = {bound.icd_version} AND {bound.rule.counted.sql(lookup)} THEN "
            f"{{indicator: '{bound.indicator.id}', age_groups: {bound.indicator.age_groups}, "
            f"is_case: {bound.rule.is_case.sql(lookup)}}} END"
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
    db.execute(f"CREATE OR REPLACE TEMP VIEW hits AS SELECT *, unnest({found}) AS hit FROM discharge_sets")
