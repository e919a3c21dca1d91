"""What a period's raw files can and cannot tell."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

from pipeline.errors import InputError
from pipeline.ingest.coverage import months_between
from pipeline.ingest.rows.extras import EXTRA_FIELD
from pipeline.ingest.rows.history import SETTINGS
from pipeline.ingest.rows.tally import ANY_MONTH
from pipeline.ingest.selection import Selection
from pipeline.wording import counted

_BIRTHS = {"birth_date", "birth_year", "anchor_year"}
_MOST_WITHOUT_REVENUE = 0.01


@dataclass(frozen=True)
class Support:
    """Judged from the rows in the period, so that how they are split into files does not matter."""

    layouts: tuple[str, ...]
    is_medicare: bool
    """The claims cover enrolled people only, not everyone in a county."""
    links_stays: bool
    names_hospitals: bool
    has_hospital_type: bool
    has_discharge_status: bool
    has_hospital_outcome: bool
    """A discharge status, or at least a flag for death in hospital."""
    has_poa: bool
    has_ages: bool
    """An age on some claim, or some date of birth."""
    has_procedures: bool
    has_procedure_dates: bool
    has_revenue_centres: bool
    """In every month of the inpatient claims, but for strays."""
    has_deaths_after_discharge: bool
    has_hospice: bool
    has_monthly_enrolment: bool
    has_part_b: bool
    """Every file of enrolment states it."""
    has_unstated_payers: bool
    """Some spans of cover name no payer, and so count as Medicare's."""
    enrolment_years: tuple[int, ...]
    """Calendar years that some enrolment row covers; empty without enrolment."""
    claims_by_month: dict[date, int]
    """Usable claims by the first day of their month of discharge."""
    extra_columns: tuple[str, ...]
    """Those of `[input] extra_columns` that some claims or patients file has."""

    @classmethod
    def of(cls, selection: Selection) -> Self:
        _refuse_misfits(selection)
        claims, counts = selection.tables["claims"], selection.counts
        dating = [table for table in selection.tables["patients"] if "death_date" in table.fields]
        # A column of death dates that is empty although patients died in hospital was never filled in.
        has_deaths = any(table.by_month.get("deaths") for table in dating) or bool(
            dating and not counts("hospital_deaths")
        )
        if not has_deaths:
            _refuse_unknown_statuses(selection)
        years = {month.year for month in selection.by_month("enrolment")}
        if counts("enrolment")[ANY_MONTH]:
            years |= set(range(max(years, default=selection.first.year), selection.last.year + 1))
        period, fields = (
            (selection.first, selection.last),
            {field for table in selection.all_tables for field in table.fields},
        )
        enrolling = [table for table in selection.all_tables if table.months("enrolment", *period)]
        return cls(
            layouts=tuple(sorted({table.layout for table in claims})),
            is_medicare=any(table.is_medicare for table in claims),
            links_stays=bool(counts("linked_claims")),
            names_hospitals=not counts("unnamed_claims"),
            has_hospital_type=bool(counts("typed_claims")),
            has_discharge_status=bool(counts("statuses")),
            # Where the status need not record a death, survivors alone show nothing.
            has_hospital_outcome=bool(counts("outcomes"))
            and (has_deaths or bool(counts("hospital_deaths")) or not counts("presumed_statuses")),
            has_poa=bool(counts("poa_flags")),
            has_ages=bool(counts("ages")) or any(_BIRTHS & set(table.fields) for table in selection.tables["patients"]),
            has_procedures=bool(counts("coded_procedures") or counts("procedures")),
            has_procedure_dates=bool(counts("procedure_dates")),
            has_revenue_centres=_has_revenue(selection, "usable_claims", "rooms"),
            has_deaths_after_discharge=has_deaths and all("discharge_date" in table.fields for table in claims),
            has_hospice=bool(selection.tables["hospice"]) or any(table.has_hospice_rows for table in claims),
            has_monthly_enrolment=not counts("counted_enrolment"),
            has_part_b=bool(enrolling) and all(table.months("part_b", *period) for table in enrolling),
            has_unstated_payers=bool(counts("unstated_payers")),
            enrolment_years=tuple(sorted(years)),
            claims_by_month=claims_by_month(selection),
            extra_columns=tuple(
                sorted(field.removeprefix(EXTRA_FIELD) for field in fields if field.startswith(EXTRA_FIELD))
            ),
        )


@dataclass(frozen=True)
class HistorySupport:
    """What a period's outpatient and carrier claims can tell. It is no part of `Support`, so that they leave the
    linked stays fresh."""

    history_settings: tuple[str, ...]
    """outpatient, carrier, both or neither."""
    has_emergency_visits: bool
    """The outpatient claims have revenue centres, but for strays."""

    @classmethod
    def of(cls, selection: Selection) -> Self:
        """From a selection of `HISTORY_KINDS`."""
        return cls(
            history_settings=tuple(name for name in SETTINGS if selection.counts(name)),
            has_emergency_visits=_has_revenue(selection, "outpatient", "revenue_centres"),
        )


def months_without(selection: Selection, claims: str, centres: str) -> list[date]:
    """Those with such claims and no such revenue centre."""
    return sorted(selection.by_month(claims).keys() - selection.by_month(centres).keys())


def _has_revenue(selection: Selection, claims: str, centres: str) -> bool:
    rows = selection.by_month(claims)
    lacking = sum(rows[month] for month in months_without(selection, claims, centres))
    return bool(rows) and lacking <= _MOST_WITHOUT_REVENUE * sum(rows.values())


def claims_by_month(selection: Selection) -> dict[date, int]:
    """Claims that are known only by their quarter are spread over its months."""
    counts = selection.by_month("usable_claims")
    for middle, claims in selection.by_month("quarterly_claims").items():
        counts[middle] -= claims
        for month in months_between(middle - timedelta(days=1), middle + timedelta(days=31)):
            counts[month] = counts.get(month, 0) + (claims + 2) // 3
    return counts


def _refuse_unknown_statuses(selection: Selection) -> None:
    for table in selection.tables["claims"]:
        if stays := sum(table.months("unknown_statuses", selection.first, selection.last).values()):
            raise InputError(
                f"{table.name}: the discharge concept of {counted(stays, 'stay')} is unknown, so nothing tells whether "
                "the patient died. Add the table of deaths, or recode the concept as docs/your-data.md lists."
            )


def _refuse_misfits(selection: Selection) -> None:
    claims = selection.tables["claims"]
    by_dating = {"discharge_date" in table.fields: table for table in claims}
    if len(by_dating) > 1:
        raise InputError(
            f"{by_dating[True].name} has dates and {by_dating[False].name} has none, so their stays cannot be "
            "followed alike. Keep each source in a data folder of its own."
        )
    unnamed = [table for table in claims if table.months("unnamed_claims", selection.first, selection.last)]
    if unnamed and selection.counts("unnamed_claims") != selection.counts("usable_claims"):
        raise InputError(
            f"{unnamed[0].name}: stays in it name no hospital, while others do, so they would be rated as one more "
            "hospital. Fill in the hospital, or remove those stays."
        )
    uncoded = [table for table in claims if "principal_diagnosis" not in table.fields]
    if uncoded and not selection.counts("principals"):
        raise InputError(
            f"{uncoded[0].name}: its stays have no diagnoses, or none that is marked as the principal one. "
            "Add the table of diagnoses beside it."
        )
