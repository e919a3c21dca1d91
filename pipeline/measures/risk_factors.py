"""Turning index stays into the models' terms."""

from dataclasses import dataclass, replace

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.errors import InputError
from pipeline.measures.cohort import leave_out_unrated
from pipeline.measures.reference_model import ReferenceModel, changed_settings, changed_tables, reference_model
from pipeline.measures.rule_tables import fixed_rules, load_fixed_rules, risk_group_names
from pipeline.notes import Note, Other, Share, joined
from pipeline.schema import Column
from pipeline.warehouse.tables.cohort import DIAGNOSIS_TERMS, RISK_FACTORS, RISK_PREVALENCE

Terms = dict[Column, str]
"""Each term's column, and the SQL that computes it."""


@dataclass(frozen=True)
class Factors:
    groups: list[str]
    fills: dict[str, float]
    terms: Terms

    @property
    def covariates(self) -> list[str]:
        return ["age", "diagnosis", *(column.name for column in self.terms)]

    @property
    def query(self) -> str:
        computed = "".join(f", {formula} AS {sql.identifier(column.name)}" for column, formula in self.terms.items())
        return f"SELECT {', '.join(RISK_FACTORS.names)}{computed} FROM stay_factors"


def view_factors(context: StepContext, reference: ReferenceModel | None) -> Factors:
    """The terms of the stays in `cohort`. It leaves category_terms, and the view that `query` reads."""
    db = context.db
    load_fixed_rules(context, "hwm_risk_groups", "hwm_clinical_elements", "hwm_diagnosis_ccs")
    if reference:
        db.register("category_terms", reference.diagnosis_terms)
    else:
        sql.create_table(db, "category_terms", "measures/diagnosis_terms", **context.settings.cohort.model_dump())
    sql.create_view(db, "stay_factors", "measures/risk_factors")
    groups = risk_group_names(db)
    sql.create_view(db, "clinical_senders", "measures/clinical_senders")
    fills = reference.risk_factors.fill_values if reference else _medians(db, context.facts.get("judged_elements"))
    factors = Factors(groups, fills, _group_terms(groups) | _clinical_terms(db, fills))
    if reference:
        _check_comparable(context, reference, factors.covariates)
    return factors


def build_risk_factors(context: StepContext) -> None:
    db, reference = context.db, reference_model(context)
    leave_out_unrated(db, "cohort", "clinical_completeness")
    factors = view_factors(context, reference)
    if reference:
        context.notes.append(
            Note("Hospitals are scored against the saved model of {}.", str(reference.risk_factors.year))
        )
        tables = changed_tables(context, reference, fixed_rules(context))
        if departures := tables + changed_settings(context, reference):
            context.notes.append(f"The saved model was fitted under other rules: {', '.join(departures)}.")

    context.write_select(DIAGNOSIS_TERMS, "FROM category_terms")
    context.write_select(replace(RISK_FACTORS, columns=(*RISK_FACTORS.columns, *factors.terms)), factors.query)
    context.write_query(RISK_PREVALENCE, "measures/risk_prevalence", risk_groups=factors.groups)
    fills = factors.fills
    context.facts.update(measure="hybrid" if fills else "claims_only", covariates=factors.covariates, fill_values=fills)
    context.notes += _measure_notes(db, fills, reference)


def _medians(db: sql.Connection, judged: list[str] | None) -> dict[str, float]:
    """The cohort's median of each element that most hospitals send. Once hospitals are judged, no element joins."""
    sent = db.sql("SELECT element FROM clinical_senders GROUP BY 1 HAVING avg(sends_element::INT) > 0.5 ORDER BY 1")
    names = [name for (name,) in sent.fetchall() if judged is None or name in judged]
    medians = ", ".join(f"median({sql.identifier(name)})" for name in names)
    query = f"SELECT [{medians}] FROM clinical_values SEMI JOIN cohort USING (claim_id)"
    return dict(zip(names, sql.scalar(db, query), strict=True)) if names else {}


def _group_terms(groups: list[str]) -> Terms:
    return {
        Column(name, "TINYINT", "1 if the patient has a condition of this group."): f"(risk_groups >> {bit}) & 1"
        for bit, name in enumerate(groups)
    }


def _clinical_terms(db: sql.Connection, fills: dict[str, float]) -> Terms:
    """A linear term per element, and a second one above its knot, if it has one."""
    terms = {}
    for element, knot, cap in db.sql("SELECT element, knot, cap FROM hwm_clinical_elements ORDER BY 1").fetchall():
        if element not in fills:
            continue
        value = f"coalesce(stay_factors.{sql.identifier(element)}, {float(fills[element]):.17e})"
        if cap is not None:
            value = f"least({value}, {cap:.17e})"
        terms[Column(element, "DOUBLE", "The first value, or the median.")] = value
        if knot is not None:
            column = Column(f"{element}_above_knot", "DOUBLE", "Its excess over the knot.")
            terms[column] = f"greatest({value} - {knot:.17e}, 0)"
    return terms


def _check_comparable(context: StepContext, reference: ReferenceModel, covariates: list[str]) -> None:
    """Refuse to score stays against a model of something else."""
    name = context.settings.reference_model
    if reference.risk_factors.outcome != context.facts["outcome"]:
        raise InputError(
            f"{name}: the model's outcome is {reference.risk_factors.outcome} mortality, and these files give "
            f"{context.facts['outcome']} mortality. Use a model with the same outcome."
        )
    if differing := sorted(set(covariates) ^ set(reference.risk_factors.covariates)):
        raise InputError(
            f"{name}: the model and this year's rule tables differ in the terms {', '.join(differing)}. "
            "Use the rule tables that the model was fitted with."
        )
    stays, measured = context.db.sql(
        "SELECT (SELECT count(*) FROM cohort), (SELECT count(*) FROM clinical_values)"
    ).fetchall()[0]
    if reference.risk_factors.fill_values and stays and not measured:
        raise InputError(
            f"{name}: the model is hybrid, and no index stay has a clinical value. "
            "Add files to raw/clinical, or use a claims-only model."
        )


def _measure_notes(db: sql.Connection, fills: dict[str, float], reference: ReferenceModel | None) -> list[str]:
    if not fills:
        why = "the reference model has no clinical terms" if reference else _why_claims_only(db)
        return [Note("This is the claims-only measure: {}.", why)]
    if not sql.scalar(db, "SELECT count(*) FROM clinical_completeness"):
        return ["This is the hybrid measure."]
    counts = db.sql("SELECT element, sum(filled), sum(volume) FROM clinical_completeness GROUP BY 1 ORDER BY 1")
    shares = (
        Note("{} {}", name, Share(filled, stays) if name in fills else "left out")
        for name, filled, stays in counts.fetchall()
    )
    return [Note("This is the hybrid measure. Missing values, filled with the median: {}.", joined(", ", shares))]


def _why_claims_only(db: sql.Connection) -> str:
    senders, hospitals = db.sql(
        "SELECT count(DISTINCT hospital_id) FILTER (sends_values), count(DISTINCT hospital_id) FROM clinical_senders"
    ).fetchall()[0]
    if not hospitals:
        return "no index stay has a clinical value"
    return Note(
        "the hybrid one needs the same clinical values from most hospitals, and {} of {} sent any for half of "
        "their stays",
        Other(senders),
        Other(hospitals),
    )
