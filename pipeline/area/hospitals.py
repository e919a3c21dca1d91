"""IQI 15-20: deaths in hospital, against a model fitted to the user's own discharges."""

import pandas as pd

from pipeline import sql
from pipeline.area.indicators import INDICATORS
from pipeline.area.tables import IQI_HOSPITAL_OUTCOMES
from pipeline.engine.step import StepContext
from pipeline.notes import Note
from pipeline.settings import Settings
from pipeline.settings.intervals import OutcomeSettings
from pipeline.stats.division import patient_risks
from pipeline.stats.outcomes import hospital_outcomes

_COVARIATES = ("age", "sex", "is_from_hospital", "diagnosis")


def compare_hospitals(context: StepContext) -> None:
    chosen = context.settings
    # The reference rates and benchmarks in [outcomes] are those of the hospital-wide measure.
    outcomes = OutcomeSettings(limits=chosen.outcomes.limits, significance=chosen.outcomes.significance)
    settings = Settings(outcomes=outcomes, intervals=chosen.intervals, report=chosen.report)
    codes = [indicator.id for indicator in INDICATORS.values() if indicator.at_risk == "hospital"]
    discharges = context.db.execute(sql.query_text("area/iqi_discharges"), {"indicators": codes}).df()
    found = []
    for code, rows in discharges.groupby("indicator"):
        risk = patient_risks(rows, outcome="died", hospital="hospital_id", covariates=_COVARIATES)
        compared = hospital_outcomes(rows.assign(division=code, risk=risk), settings)
        caution = " ".join(context.facts["availability"][code]["cautions"]) or None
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
