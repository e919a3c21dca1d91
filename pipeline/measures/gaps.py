"""The gaps that a hospital's claims and clinical values can have, and what the other hospitals' files support."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pipeline import sql
from pipeline.engine.step import Result, StepContext
from pipeline.ingest.tables import HOSPITAL_ID
from pipeline.measures.claims import open_measure
from pipeline.measures.cohort import further_columns, leave_out_unrated
from pipeline.measures.comparability import Files
from pipeline.measures.declaration import event_of, is_readmission, measure_of, rules_of
from pipeline.measures.reference_model import reference_model
from pipeline.measures.results import IN_HOSPITAL, Coverage, History
from pipeline.measures.risk_factors import Elements, Factors, view_factors
from pipeline.measures.rules import DRAWS, INCLUDED, REPEATED
from pipeline.quality.cohort import missing_in_months
from pipeline.quality.months import by_month
from pipeline.schema import QUERIED, Column, Table
from pipeline.stats.support import gaps as kinds
from pipeline.stats.support.gaps import Gap, Stays
from pipeline.stats.support.judging import Criteria, judge

HOSPITAL_GAPS = Table(
    "hospital_gaps",
    "One row per hospital and check that finds an unusual gap in its data.",
    key=("hospital_id", "check"),
    columns=(
        HOSPITAL_ID.made_from("cohort.hospital_id", "claim_dispositions.hospital_id"),
        Column("check", "VARCHAR", "The kind of gap, as in data_quality.", (QUERIED,)),
        Column("volume", "BIGINT", "Its index stays.", ("cohort.hospital_id",)),
        Column("observed", "BIGINT", "Their deaths.", ("cohort.died",)),
        Column(
            "shift",
            "DOUBLE",
            "How far the gap could move observed against expected deaths, in standard errors.",
            (QUERIED,),
        ),
        Column(
            "is_withheld",
            "BOOLEAN",
            "Its gaps together could move its verdict. It is not_rated, and its stays are in no model or overall rate.",
            (QUERIED,),
        ),
        Column("caution", "VARCHAR", "Cause and remedy.", (QUERIED,)),
    ),
    example="SELECT hospital_id, shift, caution FROM hospital_gaps WHERE is_withheld",
)

# Parts of the rules age and rare_diagnosis that are faults in the data, as the rest of those rules are not.
_FAULTY_PARTS = {
    "unknown_age": "Unusually many of its patients have no age. Add their dates of birth.",
    "unmapped_diagnosis": "Unusually many of its principal diagnoses are not known codes. "
    "Check the codes and their ICD version.",
}
_EXCLUDED_DEATHS = (
    "Its patients who died are excluded far more often than its survivors, beyond what is usual, as: {}. "
    "Check what those rules read in its claims."
)
_FILLED = (
    "Its stays, or those that ended in death, unusually often have no usable value of: {}. "
    "Send those values, with their units and times."
)
_BLANK = "Its stays, or those that ended in death, unusually often leave blank: {}. Send those values."
_NO_HISTORY = "Its patients unusually often have no outpatient or carrier claim. Add those claims."
_NO_POA = "Its diagnoses unusually often lack a present-on-admission flag. Send the flags."
_UNMAPPED = "Unusually many of its diagnoses are not known codes. Check the codes and their ICD version."
_DEPTH = (
    "Its patients have far fewer or far more comorbidities coded than is usual. Check that its secondary diagnoses "
    "and its patients' earlier claims are complete; if they are, add hospital_coding to [input] accept."
)
_ABSENT_DEATHS = "Deaths seem to be missing from its records ({}). Check its discharge statuses and dates of death."
_ABSENT_RETURNS = (
    "Readmissions seem to be missing from its records ({}). Check that its patients have the same identifiers at every "
    "stay and hospital."
)
_SHORT_MONTHS = (
    "It has few or no claims in some months. Send them; if it opened, closed or changed its identifier, "
    "add hospital_volume to [input] accept."
)
# Complications are flagged N, so only more than this excess says that the flags of secondary diagnoses are missing.
_COMPLICATIONS = 0.5


class Norms(Result):
    """What gaps are usual in a hospital's data."""

    norms: dict[str, Any]


def judge_hospitals(context: StepContext) -> None:
    db, reference = context.db, reference_model(context)
    open_measure(context)
    factors = view_factors(context, reference)
    rows = db.sql(sql.query_text("measures/stay_gaps")).to_arrow_table().to_pandas()
    fates = db.sql(sql.query_text("measures/claim_fates")).df()
    measure = measure_of(context)
    absences = _absent_readmissions if is_readmission(measure) else _absent_deaths
    faults = _FAULTY_PARTS | {rule.name: rule.fault for rule in rules_of(measure) if rule.fault}
    stays = Stays.of(
        rows["hospital_id"],
        rows["died"],
        partial(_covariates, db, rows["claim_id"], factors),
        division="division",
        without_stays=fates["hospital_id"],
        saved=(reference.saved.national_rate, reference.saved.patient_log_odds) if reference else None,
    )
    gaps = [
        *_lost_claims(fates, faults),
        *_unknown_values(rows, stays, factors),
        *_unknown_terms(context, factors),
        *absences(db, context.result(Coverage)),
    ]
    chosen = context.settings
    criteria = Criteria(
        chosen.input.accept, chosen.intervals.level, chosen.outcomes.significance, chosen.report.min_cases
    )
    support = judge(stays, gaps, criteria, reference.risk_factors.norms if reference else None)
    context.write_frame(
        HOSPITAL_GAPS, support.gaps.assign(caution=support.gaps["caution"].map(event_of(measure).worded))
    )
    leave_out_unrated(db, "cohort", "claims")
    context.give(Files.of(context, factors.fills), Elements(names=list(factors.fills)), Norms(norms=support.norms))


def _covariates(db: sql.Connection, claims: pd.Series, factors: Factors, positions: np.ndarray) -> pd.DataFrame:
    db.register("wanted", claims.iloc[positions].to_frame())
    names = ", ".join(map(sql.identifier, ["division", *factors.covariates]))
    query = f"SELECT {names} FROM ({factors.query}) SEMI JOIN wanted USING (claim_id) ORDER BY claim_id"
    return db.sql(query).to_arrow_table().to_pandas()


def _lost_claims(fates: pd.DataFrame, faults: dict[str, str]) -> Iterator[Gap]:
    counts = fates.drop(columns="fate").set_index("hospital_id")
    records = counts.groupby(level=0).sum()
    for fate in sorted({*faults, *fates["fate"]} - {INCLUDED, *DRAWS.values(), REPEATED}):
        lost, caution = counts[(fates["fate"] == fate).to_numpy()], faults.get(fate, _EXCLUDED_DEATHS)
        yield kinds.LostStays("hospital_exclusions", fate, caution, lost, records, is_fault=fate in faults)


def _unknown_values(rows: pd.DataFrame, stays: Stays, factors: Factors) -> Iterator[Gap]:
    def flag(name: str) -> np.ndarray:
        return rows[name].to_numpy(bool)

    groups = factors.groups
    for element in factors.fills:
        terms = [name for name in factors.covariates if name in (element, f"{element}_above_knot")]
        values = rows[element].to_numpy()
        yield kinds.UnknownValues("hospital_values", element, _FILLED, terms, np.isnan(values))
        yield kinds.placeholders("hospital_values", element, terms, stays, values)
    if groups and not flag("lacks_poa").all():
        yield kinds.UnknownValues("hospital_poa", "any", _NO_POA, groups, flag("lacks_poa"))
        secondary = flag("lacks_secondary_poa"), flag("has_secondary"), _COMPLICATIONS
        yield kinds.UnknownValues("hospital_poa", "secondary", _NO_POA, groups, *secondary)
    coded = ["division", *(name for name in factors.columns if name == "diagnosis"), *groups]
    yield kinds.UnknownValues(
        "hospital_coding", "unmapped", _UNMAPPED, coded, flag("has_unmapped_code"), is_marked=True
    )
    if groups:
        yield kinds.CodingDepth("hospital_coding", "depth", _DEPTH, groups, rows["conditions"].to_numpy())


def _unknown_terms(context: StepContext, factors: Factors) -> Iterator[Gap]:
    def flag(condition: str) -> np.ndarray:
        query = (
            f"SELECT {condition} FROM cohort JOIN (SELECT claim_id, has_outside_history FROM stays) USING (claim_id)"
        )
        return context.db.sql(f"{query} ORDER BY claim_id").df().iloc[:, 0].to_numpy(bool)

    # A stroke scale that is absent counts as 0 by the measure's own rule.
    for name in (column.name for column in further_columns(context) if column in factors.terms):
        if name != "nihss":
            yield kinds.UnknownValues("hospital_values", name, _BLANK, [name], flag(f"{sql.identifier(name)} IS NULL"))
    if context.result(History).history and factors.groups:
        yield kinds.UnknownValues(
            "hospital_coding", "history", _NO_HISTORY, factors.groups, flag("NOT has_outside_history")
        )


def _absences(check: str, caution: str, months: pd.DataFrame, events: pd.Series, among: str) -> Iterator[Gap]:
    """`months` has a row per hospital and month. Its `events` arise `among` the stays of that column."""

    def by_hospital(counts: pd.Series) -> pd.DataFrame:
        return counts.groupby([months["hospital_id"], months["month"]]).sum().unstack(fill_value=0)

    missing = missing_in_months(by_hospital(months["stays"]))
    yield kinds.MissingPeriod("hospital_volume", "months", _SHORT_MONTHS, missing, has_stays=False)
    yield kinds.ImpossibleRate(check)
    yield kinds.NoDeaths(check, "throughout", caution)
    stays = by_hospital(months[among])
    has_stays = stays.any(axis=1)
    missing = missing_in_months(by_hospital(events)[has_stays], among=stays[has_stays])
    yield kinds.MissingPeriod(check, "in some months", caution, missing, has_stays=True)


def _absent_readmissions(db: sql.Connection, coverage: Coverage) -> Iterator[Gap]:
    months, check = by_month(db, "measures/readmission/hospital_returns"), "hospital_readmissions"
    yield from _absences(check, _ABSENT_RETURNS, months, months["here"] + months["elsewhere"], "index_stays")
    if not coverage.is_same_hospital:
        split = months.groupby("hospital_id")[["elsewhere", "here"]].sum().set_axis(["kind", "others"], axis=1)
        yield kinds.MissingDeaths(check, "at other hospitals", _ABSENT_RETURNS, split.assign(hints=0))


def _absent_deaths(db: sql.Connection, coverage: Coverage) -> Iterator[Gap]:
    months = by_month(db, "measures/hospital_deaths")
    deaths = months["in_hospital"]
    if coverage.outcome != IN_HOSPITAL:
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
    yield from _absences("hospital_deaths", _ABSENT_DEATHS, months, deaths, "stays")
