"""The gaps that a hospital's claims and clinical values can have, and what the other hospitals' files support."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.measures.cohort import leave_out_unrated
from pipeline.measures.comparability import Files
from pipeline.measures.reference_model import reference_model
from pipeline.measures.risk_factors import Factors, view_factors
from pipeline.quality.hospitals import missing_in_months
from pipeline.quality.series import by_month
from pipeline.stats.support import gaps as kinds
from pipeline.stats.support.gaps import Gap
from pipeline.stats.support.judging import judge
from pipeline.stats.support.stays import Stays
from pipeline.warehouse.tables.hospitals import HOSPITAL_GAPS

_FAULTS = {
    "invalid": "Its claims are rejected more often than is usual, or more often for patients who died. "
    "Correct the rows that the table rejects lists, and send them again.",
    "ambiguous_version": "Unusually many of its claims have versions that nothing orders. "
    "Name the file of corrections in [input] corrections.",
    "vital_status": "The outcome of unusually many of its stays is unknown or contradictory. "
    "Send the final bills, with their discharge status, and the dates of death.",
    "unknown_age": "Unusually many of its patients have no age. Add their dates of birth.",
    "unmapped_diagnosis": "Unusually many of its principal diagnoses are not known codes. "
    "Check the codes and their ICD version.",
    "left_against_advice": "Unusually many of its patients are said to have left against advice. "
    "Check its discharge statuses.",
}
_KEPT = ("included", "not_selected")
_EXCLUDED_DEATHS = (
    "Its patients who died are excluded far more often than its survivors, beyond what is usual, as: {}. "
    "Check what those rules read in its claims."
)
_FILLED = (
    "Its stays, or those that ended in death, unusually often have no usable value of: {}. "
    "Send those values, with their units and times."
)
_NO_POA = "Its diagnoses unusually often lack a present-on-admission flag. Send the flags."
_UNMAPPED = "Unusually many of its diagnoses are not known codes. Check the codes and their ICD version."
_DEPTH = (
    "Its patients have far fewer or far more comorbidities coded than is usual. Check that its secondary diagnoses "
    "and its patients' earlier claims are complete; if they are, add hospital_coding to [input] accept."
)
_ABSENT_DEATHS = "Deaths seem to be missing from its records ({}). Check its discharge statuses and dates of death."
_SHORT_MONTHS = (
    "It has few or no claims in some months. Send them; if it opened, closed or changed its identifier, "
    "add hospital_volume to [input] accept."
)
# Complications are flagged N, so only more than this excess says that the flags of secondary diagnoses are missing.
_COMPLICATIONS = 0.5


def judge_hospitals(context: StepContext) -> None:
    db, reference = context.db, reference_model(context)
    db.execute(sql.query_text("measures/macros"))
    factors, through = view_factors(context, reference), context.facts["deaths_through"]
    rows = db.sql(sql.query_text("measures/stay_gaps")).to_arrow_table().to_pandas()
    parameters = {"outcome": context.facts["outcome"], "deaths_through": through}
    parameters["applies_hospital_type"] = "hospital_type" not in context.facts["rules_not_applied"]
    fates = db.sql(sql.query_text("measures/claim_fates"), params=parameters).df()
    months = by_month(db, "measures/hospital_deaths", deaths_through=through)
    stays = Stays.of(
        rows["hospital_id"],
        rows["died"],
        partial(_covariates, db, rows["claim_id"], factors),
        division="division",
        without_stays=fates["hospital_id"],
        saved=(reference.saved.national_rate, reference.saved.patient_log_odds) if reference else None,
    )
    gaps = [*_lost_claims(fates), *_unknown_values(rows, stays, factors), *_absences(months, context.facts["outcome"])]
    support = judge(stays, gaps, context.settings, reference.risk_factors.norms if reference else None)
    context.write_frame(HOSPITAL_GAPS, support.gaps)
    leave_out_unrated(db, "cohort", "claims")
    supported = Files.of(context, factors.fills).record(context.settings.report.suppress_up_to)
    context.facts.update(norms=support.norms, judged_elements=list(factors.fills), supported=supported.model_dump())


def _covariates(db: sql.Connection, claims: pd.Series, factors: Factors, positions: np.ndarray) -> pd.DataFrame:
    db.register("wanted", claims.iloc[positions].to_frame())
    names = ", ".join(map(sql.identifier, ["division", *factors.covariates]))
    query = f"SELECT {names} FROM ({factors.query}) SEMI JOIN wanted USING (claim_id) ORDER BY claim_id"
    return db.sql(query).to_arrow_table().to_pandas()


def _lost_claims(fates: pd.DataFrame) -> Iterator[Gap]:
    counts = fates.drop(columns="fate").set_index("hospital_id")
    records = counts.groupby(level=0).sum()
    for fate in sorted({*_FAULTS, *fates["fate"]}.difference(_KEPT)):
        lost, caution = counts[(fates["fate"] == fate).to_numpy()], _FAULTS.get(fate, _EXCLUDED_DEATHS)
        yield kinds.LostStays("hospital_exclusions", fate, caution, lost, records, is_fault=fate in _FAULTS)


def _unknown_values(rows: pd.DataFrame, stays: Stays, factors: Factors) -> Iterator[Gap]:
    def flag(name: str) -> np.ndarray:
        return rows[name].to_numpy(bool)

    groups = factors.groups
    for element in factors.fills:
        terms = [name for name in factors.covariates if name in (element, f"{element}_above_knot")]
        values = rows[element].to_numpy()
        yield kinds.UnknownValues("hospital_values", element, _FILLED, terms, np.isnan(values))
        yield kinds.placeholders("hospital_values", element, terms, stays, values)
    if not flag("lacks_poa").all():
        yield kinds.UnknownValues("hospital_poa", "any", _NO_POA, groups, flag("lacks_poa"))
        secondary = flag("lacks_secondary_poa"), flag("has_secondary"), _COMPLICATIONS
        yield kinds.UnknownValues("hospital_poa", "secondary", _NO_POA, groups, *secondary)
    coded = ["division", "diagnosis", *groups]
    yield kinds.UnknownValues(
        "hospital_coding", "unmapped", _UNMAPPED, coded, flag("has_unmapped_code"), is_marked=True
    )
    yield kinds.CodingDepth("hospital_coding", "depth", _DEPTH, groups, rows["conditions"].to_numpy())


def _absences(months: pd.DataFrame, outcome: str) -> Iterator[Gap]:
    def by_hospital(counts: pd.Series) -> pd.DataFrame:
        return counts.groupby([months["hospital_id"], months["month"]]).sum().unstack(fill_value=0)

    stays, deaths = by_hospital(months["stays"]), months["in_hospital"]
    yield kinds.MissingPeriod("hospital_volume", "months", _SHORT_MONTHS, missing_in_months(stays), has_stays=False)
    yield kinds.ImpossibleRate()
    yield kinds.NoDeaths("hospital_deaths", "throughout", _ABSENT_DEATHS)
    if outcome == "30_day":
        deaths = deaths + months["after_discharge"]
        inside, later, undated = (
            months.groupby("hospital_id")[name].sum() for name in ("in_hospital", "after_discharge", "undated")
        )
        for name, kind, others, hints in (
            ("in_hospital", inside, later, 0),
            ("after_discharge", later, inside, undated),
        ):
            split = pd.DataFrame({"kind": kind, "others": others, "hints": hints})
            yield kinds.MissingDeaths("hospital_deaths", name.replace("_", " "), _ABSENT_DEATHS, split)
    missing = missing_in_months(by_hospital(deaths), among=stays)
    yield kinds.MissingPeriod("hospital_deaths", "in some months", _ABSENT_DEATHS, missing, has_stays=True)
