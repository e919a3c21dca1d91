"""The admissions that follow a stay, and what was made of each."""

from collections.abc import Iterator
from typing import Any

from pipeline import sql
from pipeline.measures.readmission import PLANS, VERDICTS
from pipeline.wording import counted

_AT_ISSUE = ("included", "same_day_return", "unknown_readmission")
_ELSEWHERE = {
    "unplanned": "Unplanned",
    "planned": "Planned, so it does not count",
    "covid": "It does not count",
}


def admission_lines(db: sql.Connection, stay: dict[str, Any], days: int) -> Iterator[str]:
    """For `rsmr explain`, of a stay whose fate they decide."""
    if stay["disposition"] not in _AT_ISSUE:
        return
    query = "FROM later_admissions WHERE claim_id = $id ORDER BY position"
    admissions = db.sql(query, params={"id": stay["claim_id"]}).to_arrow_table().to_pylist()
    span = f"within {counted(days, 'day')} of the discharge on {stay['start_date']}"
    yield f"  Admissions {span}{':' if admissions else ': none.'}"
    for admission in admissions:
        shown = {name: "unknown" if value is None else value for name, value in admission.items()}
        yield (
            "    Day {days}, {admission_date}: claim {later_claim_id} at hospital {later_hospital_id}, "
            "principal diagnosis {principal_diagnosis}."
        ).format_map(shown)
        yield f"      {_verdict(admission)}."


def judged_admissions(db: sql.Connection, hospital_id: str) -> dict[str, dict[str, Any]]:
    """For a packet, by index stay. Of another hospital's stay it tells the day and the verdict, and no more."""
    query = (
        "FROM later_admissions WHERE is_judged AND claim_id IN (SELECT claim_id FROM cohort WHERE hospital_id = $id)"
    )
    return {
        admission["claim_id"]: {
            "next_date": admission["admission_date"],
            "next_place": "This hospital" if (is_own := admission["later_hospital_id"] == hospital_id) else "Another",
            "next_verdict": _verdict(admission).removeprefix("Judged: ")
            if is_own
            else _ELSEWHERE[admission["verdict"]],
        }
        for admission in db.sql(query, params={"id": hospital_id}).to_arrow_table().to_pylist()
    }


def _verdict(admission: dict[str, Any]) -> str:
    return VERDICTS[admission["verdict"]].format(plan=PLANS.get(admission["plan"], "").format_map(admission))
