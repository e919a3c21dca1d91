"""Monitoring's stored tables, and what a year's manifest says of them."""

from datetime import date

from pipeline.engine.step import Result
from pipeline.schema import Column, Table

_DATES = ("raw_claims.admission_date", "raw_claims.discharge_date")
_COHORT = ("raw_claims.patient_id", *_DATES, "rule_files.declaration")
_OUTCOME = (*_COHORT, "raw_claims.discharge_status", "raw_patients.death_date")
_CODES = ("raw_claims.principal_diagnosis", "raw_claims.secondary_diagnoses", "raw_claims.procedures")
_HOSPITAL = Column("hospital_id", "VARCHAR", "The hospital.", ("raw_claims.hospital_id",))

MONITORED_STAYS = Table(
    "monitored_stays",
    "One row per stay that monitoring counts, from the start of the base period through the last complete day.",
    key=("claim_id",),
    is_patient_level=True,
    columns=(
        Column("claim_id", "VARCHAR", "The claim that names the stay.", ("raw_claims.claim_id",)),
        Column("patient_id", "VARCHAR", "The patient.", ("raw_claims.patient_id",)),
        _HOSPITAL,
        Column("admission_date", "DATE", "The stay's first day.", _DATES[:1]),
        Column("discharge_date", "DATE", "Its last, by which it enters the charts and windows.", _DATES[1:]),
        Column("division", "VARCHAR", "The division whose model scores it.", _CODES),
        Column("observed", "TINYINT", "1 if the patient had the measure's outcome.", _OUTCOME),
        Column(
            "expected",
            "DOUBLE",
            "The baseline's probability of that outcome.",
            (*_OUTCOME, *_CODES, "raw_patients.birth_date"),
        ),
    ),
    example="SELECT year, division, sum(observed) / sum(expected) AS ratio FROM monitored_stays GROUP BY ALL",
)

MONITORED_HOSPITALS = Table(
    "monitored_hospitals",
    "One row per hospital: how far its data are complete, and how many of the year's stays are left out.",
    key=("hospital_id",),
    columns=(
        _HOSPITAL,
        Column("volume", "BIGINT", "Stays of the year that are monitored.", _COHORT),
        Column("incomplete", "BIGINT", "Those left out until their follow-up and claims are complete.", _OUTCOME),
        Column("complete_through", "DATE", "The last day of discharge that counts.", _OUTCOME),
        Column("caution", "VARCHAR", "Why its data cannot support monitoring, or empty.", (*_OUTCOME, *_CODES)),
    ),
    example="SELECT hospital_id, incomplete, complete_through FROM monitored_hospitals ORDER BY complete_through",
)

_OWNER = _HOSPITAL.made_from(*MONITORED_STAYS.sources("hospital_id"))
_DAY = MONITORED_STAYS.sources("discharge_date")
_RISKS = MONITORED_STAYS.sources("expected", "discharge_date")
_BOTH = MONITORED_STAYS.sources("observed", "expected", "discharge_date")
_COUNTS = (
    Column("volume", "BIGINT", "Stays.", MONITORED_STAYS.sources("claim_id", "discharge_date")),
    Column("observed", "BIGINT", "Those with the outcome.", MONITORED_STAYS.sources("observed", "discharge_date")),
    Column("expected", "DOUBLE", "The sum of their risks by the baseline.", _RISKS),
)
_WINDOW = (
    Column("period_start", "DATE", "The window's first day of discharge.", _DAY),
    Column("period_end", "DATE", "Its last, which ends a calendar quarter.", _DAY),
    Column("months", "TINYINT", "3 or 12.", is_label=True),
)
_RATIO = (
    Column("ratio", "DOUBLE", "Observed over expected.", _BOTH),
    Column("lower", "DOUBLE", "Its lower limit, by the method of hospital_outcomes.", _BOTH),
    Column("upper", "DOUBLE", "Its upper limit.", _BOTH),
)
_LIMIT = Column("limit", "DOUBLE", "A chart signals on reaching it.", _RISKS)

HOSPITAL_PERIODS = Table(
    "hospital_periods",
    "One row per hospital and complete window that ends in the year. A rolling year may reach into the base period.",
    key=("hospital_id", "period_end", "months"),
    columns=(
        _OWNER,
        *_WINDOW,
        *_COUNTS,
        *_RATIO,
        Column("p_value", "DOUBLE", "The exact test's, one-sided.", _BOTH),
        Column("category", "VARCHAR", "better, no_different or worse than the baseline, or too_few_cases.", _BOTH),
    ),
    example="SELECT hospital_id, period_end, ratio FROM hospital_periods WHERE months = 12 AND category = 'worse'",
)

OVERALL_PERIODS = Table(
    "overall_periods",
    "One row per window, for all hospitals together. If this ratio drifts from 1, every chart drifts with it.",
    key=("period_end", "months"),
    columns=(
        *_WINDOW,
        Column("hospitals", "INTEGER", "Those whose window is complete.", _OWNER.sources),
        *_COUNTS,
        *_RATIO,
        Column("category", "VARCHAR", "better or worse where the limits leave out 1.", _BOTH),
    ),
    example="SELECT period_end, ratio, lower, upper FROM overall_periods WHERE months = 3 ORDER BY period_end",
)

CUSUM = Table(
    "cusum",
    "One row per hospital and day of the year with discharges: its risk-adjusted CUSUM charts.",
    key=("hospital_id", "date"),
    is_patient_level=True,
    columns=(
        _OWNER,
        Column("date", "DATE", "The day of discharge.", _DAY),
        *_COUNTS,
        Column("worsening", "DOUBLE", "The evidence that the odds are `odds_ratio` times the baseline's.", _BOTH),
        Column("improving", "DOUBLE", "The evidence that they are the baseline's over `odds_ratio`.", _BOTH),
        _LIMIT,
        Column("expected_minus_observed", "DOUBLE", "The running sum since the charts began (the VLAD).", _BOTH),
    ),
    example='SELECT hospital_id, arg_max(worsening / "limit", date) AS nearness FROM cusum GROUP BY ALL',
)

HOSPITAL_ALARMS = Table(
    "hospital_alarms",
    "One row per signal of a chart in the year. Its counts are those from `since` through `date`.",
    key=("hospital_id", "date", "direction"),
    columns=(
        _OWNER,
        Column("direction", "VARCHAR", "worsening or improving.", _BOTH),
        Column("date", "DATE", "The day on which the chart reached its limit.", _BOTH),
        Column("since", "DATE", "The first day with stays after it last stood at 0 or signalled.", _BOTH),
        *_COUNTS,
        Column("value", "DOUBLE", "What the chart reached.", _BOTH),
        _LIMIT,
    ),
    example="SELECT hospital_id, since, date, observed, expected FROM hospital_alarms WHERE direction = 'worsening'",
)

CONTROL_LIMITS = Table(
    "control_limits",
    "One row per hospital with stays in the year: its charts' limit.",
    key=("hospital_id", "period_start"),
    columns=(
        _OWNER,
        Column("period_start", "DATE", "The first day for which it holds.", _DAY),
        Column("period_end", "DATE", "The last, so far.", _DAY),
        _LIMIT,
        Column("false_alarm_chance", "DOUBLE", "Of a worsening signal in 12 months, if the baseline is right.", _RISKS),
        Column("basis", "VARCHAR", "Whose volume and risks set it: year_before or same_year.", _RISKS),
    ),
    example="SELECT year, sum(false_alarm_chance) AS false_alarms_to_expect FROM control_limits GROUP BY year",
)


class Monitored(Result):
    """A monitored year's dates, all of discharge."""

    outcome: str
    baseline_year: int
    is_scored_against_reference: bool
    first_day: date
    """Of monitored_stays."""
    charts_start: date
    complete_through: date
    last_day: date
