"""IQI 15-20: deaths in hospital, against a model fitted to the user's own discharges."""

import pandas as pd

from pipeline import sql
from pipeline.area.events import AREA_EVENTS, INDICATOR, Indicators
from pipeline.area.indicators import INDICATORS
from pipeline.area.rate_tables import CALENDAR_YEAR, CAUTION
from pipeline.engine.step import StepContext
from pipeline.ingest.tables import HOSPITAL_ID
from pipeline.notes import Note
from pipeline.schema import Column, Table
from pipeline.settings.analysis import OutcomeSettings
from pipeline.stats.models.division import patient_risks
from pipeline.stats.rating.outcomes import hospital_outcomes

_COVARIATES = ("age", "sex", "is_from_hospital", "diagnosis")


_DEATHS = ("area_events.is_case",)
_RISKS = AREA_EVENTS.sources("is_case", "age", "sex", "principal_diagnosis", "is_from_hospital")
IQI_HOSPITAL_OUTCOMES = Table(
    "iqi_hospital_outcomes",
    "One row per hospital and in-hospital mortality indicator, IQI 15-20, with hospital_outcomes' statistics.",
    key=("indicator", "hospital_id"),
    columns=(
        INDICATOR.made_from("area_events.indicator"),
        HOSPITAL_ID.made_from("area_events.hospital_id"),
        Column("volume", "BIGINT", "Discharges in the denominator.", ("area_events.hospital_id",)),
        Column("observed", "BIGINT", "Deaths in hospital.", _DEATHS),
        Column("expected", "DOUBLE", "Deaths expected by a model fitted to these discharges.", _RISKS),
        Column("observed_rate", "DOUBLE", "Observed over volume.", _DEATHS),
        Column("expected_rate", "DOUBLE", "Expected over volume.", _RISKS),
        Column("reference_rate", "DOUBLE", "The observed rate of all hospitals.", _DEATHS),
        Column("adjusted_rate", "DOUBLE", "The reference rate times observed over expected.", _RISKS),
        Column("std_error", "DOUBLE", "Of the adjusted rate.", _RISKS),
        Column("lower", "DOUBLE", "Lower limit of the adjusted rate.", _RISKS),
        Column("upper", "DOUBLE", "Upper limit of the adjusted rate.", _RISKS),
        Column("p_value", "DOUBLE", "Exact one-sided probability of so extreme a count.", _RISKS),
        Column("category", "VARCHAR", "better, no_different, worse or too_few_cases.", _RISKS),
        CALENDAR_YEAR,
        CAUTION,
    ),
    example="SELECT indicator, category, count(*) AS hospitals FROM iqi_hospital_outcomes GROUP BY ALL",
)


def compare_hospitals(context: StepContext) -> None:
    chosen = context.settings
    # The reference rates and benchmarks in [outcomes] are those of the hospital-wide measure.
    outcomes = OutcomeSettings(limits=chosen.outcomes.limits, significance=chosen.outcomes.significance)
    codes = [indicator.id for indicator in INDICATORS.values() if indicator.at_risk == "hospital"]
    discharges = context.db.execute(sql.query_text("area/iqi_discharges"), {"indicators": codes}).df()
    found = []
    for code, rows in discharges.groupby("indicator"):
        risk = patient_risks(rows, outcome="died", hospital="hospital_id", covariates=_COVARIATES)
        risks = rows.assign(division=code, risk=risk)
        compared = hospital_outcomes(risks, outcomes, level=chosen.intervals.level, min_cases=chosen.report.min_cases)
        caution = " ".join(context.result(Indicators).availability[code].cautions) or None
        found.append(compared["hospital_outcomes"].assign(indicator=code, calendar_year=context.year, caution=caution))
    if not found:
        context.write_empty(IQI_HOSPITAL_OUTCOMES)
        return
    context.write_frame(IQI_HOSPITAL_OUTCOMES, pd.concat(found).astype({"caution": "str"}))
    context.notes.append(
        Note(
            "IQI 15-20 are adjusted for age, sex, transfer and principal diagnosis by a model fitted to these "
            "discharges. AHRQ's own models are not applied, so the rates do not compare with AHRQ's."
        )
    )
