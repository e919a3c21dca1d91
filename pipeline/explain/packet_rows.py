"""The rows that packets are made of, read for many hospitals at once: a query costs more than a hospital's rows."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from pipeline import sql
from pipeline.explain.answers import Row, Standing, rows
from pipeline.explain.readmission import judged_admissions
from pipeline.measures.declaration import is_readmission

_BATCH_CLAIMS = 50_000
_OWN = "hospital_id IN (SELECT unnest($hospitals))"
_STANDING = {
    "rating": "ratings",
    "rsmr": "hospital_rsmr",
    "joint": "hospital_rsmr_joint",
    "outcomes": "hospital_outcomes",
}


@dataclass(frozen=True)
class YearRows:
    """What is the same in every packet of a measure's year."""

    db: sql.Connection

    def _by(self, key: str, query: str) -> dict[Any, Row]:
        return {row[key]: row for row in rows(self.db, query)}

    @cached_property
    def models(self) -> dict[str, Row]:
        return self._by("division", "FROM division_models")

    @cached_property
    def diagnoses(self) -> dict[str, Row]:
        return self._by("diagnosis", "FROM diagnosis_terms")

    @cached_property
    def rules(self) -> list[Row]:
        return rows(self.db, "FROM cohort_flow ORDER BY position")

    @cached_property
    def terms(self) -> dict[str, list[Row]]:
        """By division."""
        return grouped(rows(self.db, sql.query_text("explain/packet_coefficients")), "division")


@dataclass(frozen=True)
class HospitalRows:
    standing: Standing
    stays: list[Row]
    """Each with its `factors` if a model saw it, and its `measured` clinical values."""
    claims: list[Row]
    smrs: list[Row]
    outcomes: list[Row]


def grouped(found: list[Row], key: str = "hospital_id") -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in found:
        groups[row[key]].append(row)
    return groups


def claim_counts(db: sql.Connection) -> dict[str, dict[str, int]]:
    """For each hospital, how many of its claims have each disposition."""
    query = (
        "SELECT hospital_id, disposition, count(*) FROM claim_dispositions WHERE hospital_id IS NOT NULL GROUP BY ALL"
    )
    counts: dict[str, dict[str, int]] = {}
    for hospital_id, disposition, count in sql.execute(db, f"{query} ORDER BY 1, 3 DESC, 2"):
        counts.setdefault(hospital_id, {})[disposition] = count
    return counts


def hospital_rows(db: sql.Connection, like: Standing, counts: dict[str, dict[str, int]]) -> Iterator[HospitalRows]:
    """For the hospitals in `counts`. `like` is any hospital's standing, read from `db`."""
    batch, size = [], 0
    for hospital_id, own in counts.items():
        batch.append(replace(like, hospital_id=hospital_id, claims=own))
        if (size := size + sum(own.values())) > _BATCH_CLAIMS:
            yield from _batch(db, batch)
            batch, size = [], 0
    yield from _batch(db, batch) if batch else ()


def _batch(db: sql.Connection, standings: Sequence[Standing]) -> Iterator[HospitalRows]:
    hospitals, measure = [one.hospital_id for one in standings], standings[0].summary.declaration

    def read(table: str, order: str = "hospital_id") -> list[Row]:
        return rows(db, f"FROM {table} WHERE {_OWN} ORDER BY {order}", hospitals=hospitals)

    stays = rows(db, sql.query_text("explain/packet_stays"), hospitals=hospitals, days=measure.outcome.days)
    parts = {
        "factors": read("risk_factors"),
        "measured": read("clinical_values JOIN (SELECT claim_id, hospital_id FROM cohort) USING (claim_id)"),
    }
    for name, found in parts.items():
        by_stay = {row["claim_id"]: row for row in found}
        for stay in stays:
            stay[name] = by_stay.get(stay["claim_id"], {})
    further = [judged_admissions(db, hospitals)] if is_readmission(measure) else []
    if measure.outcome.start != "admission":
        further.append({row["claim_id"]: row for row in read("(SELECT claim_id, hospital_id, start_date FROM stays)")})
    for by_stay in further:
        for stay in stays:
            stay |= by_stay.get(stay["claim_id"], {})
    draws_yearly = measure.cohort.keep == "one_per_year"
    claims = rows(db, sql.query_text("explain/packet_claims"), hospitals=hospitals, draws_yearly=draws_yearly)
    lists = [*map(grouped, (stays, claims, read("division_smrs"), read("division_outcomes", "division")))]
    results = {field: {row["hospital_id"]: row for row in read(table)} for field, table in _STANDING.items()}
    for standing in standings:
        own: dict[str, Any] = {field: found.get(standing.hospital_id, {}) for field, found in results.items()}
        yield HospitalRows(replace(standing, **own), *(found[standing.hospital_id] for found in lists))
