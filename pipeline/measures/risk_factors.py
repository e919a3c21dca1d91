"""Turning index stays into the models' terms."""

from dataclasses import dataclass, replace

from pipeline import sql
from pipeline.engine.step import Result, StepContext
from pipeline.errors import InputError
from pipeline.measures.clinical import CLINICAL_VALUES
from pipeline.measures.cms_model import is_cms
from pipeline.measures.cohort import COHORT, leave_out_unrated
from pipeline.measures.declaration import measure_of
from pipeline.measures.further_terms import further_terms
from pipeline.measures.reference_model import (
    Departures,
    ReferenceModel,
    changed_settings,
    reference_model,
)
from pipeline.measures.results import SAME_HOSPITAL, Coverage, History, Terms
from pipeline.measures.rule_tables import load_fixed_rules, load_risk_groups
from pipeline.notes import Note, Other, Share, joined
from pipeline.schema import Column, Table

_MALE = Column("male", "TINYINT", "1 for a man.")
_GROUP = Column(
    "<risk_group>", "TINYINT", "1 if the patient has a condition of this group.", ("rule_files.hwm_risk_groups",)
)
_ELEMENT = Column(
    "<element>",
    "DOUBLE",
    "The first value or the median, capped; and as `<element>_above_knot`, its excess over any knot.",
    ("rule_files.hwm_clinical_elements",),
)
TERM_SOURCES = {
    "age": ("risk_factors.age",),
    "sex": ("risk_factors.male",),
    "diagnosis": ("risk_factors.diagnosis", "diagnosis_terms.is_reference"),
    "risk_groups": ("risk_factors.<risk_group>",),
    "elixhauser": ("risk_factors.<risk_group>",),
    "clinical": ("risk_factors.<element>",),
    **{column.name: (f"risk_factors.{column.name}",) for column in COHORT.further},
}
"""What the models read for each term that a measure may declare."""

RISK_FACTORS = Table(
    "risk_factors",
    "One row per index stay that the models see, which is none that hospital_gaps withholds. Further columns: "
    "`male` if sex is a term, a 0/1 flag per risk group, any further column of cohort that is a term and, in the "
    "hybrid measure, each clinical element, filled and capped, with `<element>_above_knot` for a spline.",
    key=("division", "hospital_id", "claim_id"),
    is_patient_level=True,
    columns=(
        *COHORT.pick("claim_id", "hospital_id", "division", "died", "age"),
        Column("diagnosis", "VARCHAR", "The principal diagnosis term: its category, low_mortality or rare."),
    ),
    further=(_MALE, _GROUP, _ELEMENT, *(column.made_from(f"cohort.{column.name}") for column in COHORT.further)),
    example="SELECT division, diagnosis, avg(died) AS mortality FROM risk_factors GROUP BY ALL",
)

DIAGNOSIS_TERMS = Table(
    "diagnosis_terms",
    "One row per division and principal diagnosis category, with the model term that it belongs to.",
    key=("division", "diagnosis_category"),
    columns=(
        *COHORT.pick("division", "diagnosis_category"),
        Column("label", "VARCHAR", "The category in words."),
        RISK_FACTORS.columns[-1],
        Column("is_reference", "BOOLEAN", "The term that the others are compared with."),
    ),
    example="SELECT division, label FROM diagnosis_terms WHERE diagnosis = 'low_mortality'",
)

RISK_PREVALENCE = Table(
    "risk_prevalence",
    "One row per risk group: how common it is in the cohort, beside CMS's published figure.",
    key=("risk_group",),
    columns=(
        Column("risk_group", "VARCHAR", "Its column in risk_factors."),
        Column("label", "VARCHAR", "The group in words."),
        Column("prevalence", "DOUBLE", "Share of index stays."),
        Column("published_prevalence", "DOUBLE", "CMS's share for the year to June 2019."),
    ),
    example="SELECT label, prevalence, published_prevalence FROM risk_prevalence",
)


Formulas = dict[Column, str]
"""Each term's column, and the SQL that computes it."""


class Elements(Result):
    """The clinical elements on which hospitals' gaps were judged. No other may join the models after that."""

    names: list[str]


@dataclass(frozen=True)
class Factors:
    columns: list[str]
    """The terms that are columns of risk_factors as it is declared."""
    groups: list[str]
    fills: dict[str, float]
    terms: Formulas
    notes: list[str]

    @property
    def covariates(self) -> list[str]:
        return [*self.columns, *(column.name for column in self.terms)]

    @property
    def query(self) -> str:
        computed = "".join(f", {formula} AS {sql.identifier(column.name)}" for column, formula in self.terms.items())
        return f"SELECT {', '.join(RISK_FACTORS.names)}{computed} FROM stay_factors"


def view_factors(context: StepContext, reference: ReferenceModel | None, judged: list[str] | None = None) -> Factors:
    """The terms of the stays in `cohort`. It leaves category_terms, and the view that `query` reads."""
    db, declared = context.db, measure_of(context).model.terms
    load_fixed_rules(context, "hwm_clinical_elements", "hwm_diagnosis_ccs")
    load_risk_groups(context)
    if reference:
        db.register("category_terms", reference.diagnosis_terms)
    else:
        is_pooled = measure_of(context).model.rare_diagnoses == "pool"
        sql.create_table(
            db,
            "category_terms",
            "measures/diagnosis_terms",
            pooling_mortality=context.settings.cohort.pooling_mortality,
            least=context.settings.cohort.min_diagnosis_patients if is_pooled else 0,
        )
    sql.create_view(db, "stay_factors", "measures/risk_factors")
    chosen = 'SELECT "group", group_bit FROM group_bits WHERE term IN $terms AND ($has_poa OR NOT needs_poa) ORDER BY 1'
    has_poa = "elixhauser" in declared and context.result(History).has_poa
    bits = dict(sql.execute(db, chosen, terms=[*declared], has_poa=has_poa))
    sql.set_variables(db, term_groups=sum(bits.values()))
    further, notes = further_terms(context, reference)
    if "elixhauser" in declared and not has_poa:
        notes.append("The model lacks the Elixhauser measures that need present-on-admission flags.")
    sql.create_view(db, "clinical_senders", "measures/clinical_senders")
    fills = reference.risk_factors.fill_values if reference else _medians(db, judged)
    sex = {_MALE: "(sex = 1)::TINYINT"} if "sex" in declared else {}
    columns: list[str] = [name for name in ("age", "diagnosis") if name in declared]
    factors = Factors(columns, [*bits], fills, sex | further | _group_terms(bits) | _clinical_terms(db, fills), notes)
    if shared := {column.name.lower() for column in further} & {*bits, *CLINICAL_VALUES.names}:
        raise InputError(f"[input] extra_columns: {min(shared)} is already the name of a term. Rename it in the files.")
    if reference:
        _check_comparable(context, reference, factors.covariates)
    return factors


def build_risk_factors(context: StepContext) -> None:
    db, reference = context.db, reference_model(context)
    leave_out_unrated(db, "cohort", "clinical_completeness")
    factors = view_factors(context, reference, context.result(Elements).names)
    if reference and not is_cms(context.settings.reference_model):
        context.notes.append(
            Note("Hospitals are scored against the saved model of {}.", str(reference.risk_factors.year))
        )
        if departures := context.result(Departures).tables + changed_settings(context, reference):
            context.notes.append(f"The saved model was fitted under other rules: {', '.join(departures)}.")

    context.write_select(DIAGNOSIS_TERMS, "FROM category_terms")
    context.write_select(replace(RISK_FACTORS, columns=(*RISK_FACTORS.columns, *factors.terms)), factors.query)
    context.write_query(RISK_PREVALENCE, "measures/risk_prevalence", risk_groups=factors.groups)
    fills = factors.fills
    kind = SAME_HOSPITAL if context.result(Coverage).is_same_hospital else "hybrid" if fills else "claims_only"
    context.give(Terms(measure=kind, covariates=factors.covariates, fill_values=fills))
    context.notes += factors.notes
    if "clinical" in measure_of(context).model.terms:
        context.notes += _measure_notes(db, fills, reference)


def lost_stays(context: StepContext) -> str | None:
    rated, found = (sql.scalar(context.db, f"SELECT count(*) FROM {name}") for name in ("cohort", "risk_factors"))
    return None if rated == found else f"{rated:,} index stays are rated, and {found:,} have risk factors"


def family_of(term: str) -> str:
    """The further column of risk_factors that stands for one of its terms."""
    if term in (column.name for column in COHORT.further):
        return term
    is_clinical = term.removesuffix("_above_knot") in CLINICAL_VALUES.names
    return _MALE.name if term == _MALE.name else _ELEMENT.name if is_clinical else _GROUP.name


def _medians(db: sql.Connection, judged: list[str] | None) -> dict[str, float]:
    """The cohort's median of each element that most hospitals send, and that is among any `judged`."""
    sent = db.sql("SELECT element FROM clinical_senders GROUP BY 1 HAVING avg(sends_element::INT) > 0.5 ORDER BY 1")
    names = [name for (name,) in sent.fetchall() if judged is None or name in judged]
    medians = ", ".join(f"median({sql.identifier(name)})" for name in names)
    query = f"SELECT [{medians}] FROM clinical_values SEMI JOIN cohort USING (claim_id)"
    return dict(zip(names, sql.scalar(db, query), strict=True)) if names else {}


def _group_terms(bits: dict[str, int]) -> Formulas:
    return {replace(_GROUP, name=name): f"(risk_groups & {bit} <> 0)::TINYINT" for name, bit in bits.items()}


def _clinical_terms(db: sql.Connection, fills: dict[str, float]) -> Formulas:
    """A linear term per element, and a second one above its knot, if it has one."""
    terms = {}
    for element, knot, cap in db.sql("SELECT element, knot, cap FROM hwm_clinical_elements ORDER BY 1").fetchall():
        if element not in fills:
            continue
        value = f"coalesce(stay_factors.{sql.identifier(element)}, {float(fills[element]):.17e})"
        if cap is not None:
            value = f"least({value}, {cap:.17e})"
        terms[replace(_ELEMENT, name=element)] = value
        if knot is not None:
            terms[replace(_ELEMENT, name=f"{element}_above_knot")] = f"greatest({value} - {knot:.17e}, 0)"
    return terms


def _check_comparable(context: StepContext, reference: ReferenceModel, covariates: list[str]) -> None:
    """Refuse to score stays against a model of something else."""
    name, outcome = context.settings.reference_model, context.result(Coverage).outcome
    if reference.risk_factors.outcome != outcome:
        raise InputError(
            f"{name}: the model's outcome is {reference.risk_factors.outcome}, and these files give {outcome}. "
            "Use a model with the same outcome."
        )
    if differing := sorted(set(covariates) ^ set(reference.risk_factors.covariates)):
        raise InputError(
            f"{name}: the model and this year's files or rule tables differ in the terms {', '.join(differing)}. "
            "Use the rule tables and columns that the model was fitted with."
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
