"""Each index stay's first vital signs and laboratory results."""

from datetime import date, timedelta

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.ingest import observations
from pipeline.ingest.tables import HOSPITAL_ID
from pipeline.linking.period import Period
from pipeline.linking.stays import STAY_ID, keep_nights_apart
from pipeline.measures.declaration import measure_of, period_of
from pipeline.measures.rule_tables import CLINICAL_RULES, load_fixed_rules
from pipeline.notes import Count, Note, joined
from pipeline.schema import Column, Table
from pipeline.warehouse.workspace import Workspace

_ELEMENTS = {
    "heart_rate": "Heart rate, per minute",
    "systolic_bp": "Systolic pressure, mmHg",
    "temperature": "Temperature, °F",
    "oxygen_saturation": "Oxygen saturation, %",
    "bicarbonate": "Bicarbonate, mmol/L",
    "creatinine": "Creatinine, mg/dL",
    "hematocrit": "Hematocrit, %",
    "platelets": "Platelets, 10^9/L",
    "sodium": "Sodium, mmol/L",
    "wbc": "White cells, 10^9/L",
}

CLINICAL_VALUES = Table(
    "clinical_values",
    "One row per index stay with a usable vital sign or laboratory result. Empty in the claims-only measure.",
    key=("claim_id",),
    is_patient_level=True,
    columns=(
        STAY_ID,
        *(Column(name, "DOUBLE", f"{label}: the first in its window.") for name, label in _ELEMENTS.items()),
    ),
    example="SELECT year, median(sodium) AS sodium FROM clinical_values GROUP BY year",
)

CLINICAL_COMPLETENESS = Table(
    "clinical_completeness",
    "One row per hospital and clinical element. Empty in the claims-only measure.",
    key=("hospital_id", "element"),
    columns=(
        HOSPITAL_ID,
        Column("element", "VARCHAR", "The clinical element.", is_label=True),
        Column("volume", "BIGINT", "Index stays."),
        Column("filled", "BIGINT", "Those without a usable value, which get the median."),
        Column("filled_share", "DOUBLE", "filled over volume."),
    ),
    example="SELECT hospital_id, element, filled_share FROM clinical_completeness WHERE filled_share > 0.1",
)

_IGNORED = {
    "out_of_range": "a value outside the valid range",
    "outside_window": "a time outside the window around admission",
    "unreadable": "an unknown unit or no number",
}


def _span(period: Period) -> tuple[date, date]:
    """From the earliest admission that gets a full look-back, to the day after the last."""
    return period.window_start.replace(year=period.window_start.year + 1), period.end + timedelta(days=2)


def clinical_sources(workspace: Workspace, year: int) -> dict[str, str]:
    return (
        observations.clinical_sources(workspace, *_span(period_of(workspace, year)))
        if "clinical" in measure_of(workspace).model.terms
        else {}
    )


def take_first_values(context: StepContext) -> None:
    db = context.db
    if "clinical" not in measure_of(context).model.terms or not clinical_sources(context.workspace, context.year):
        context.write_empty(CLINICAL_VALUES)
        context.write_empty(CLINICAL_COMPLETENESS)
        return
    load_fixed_rules(context, *CLINICAL_RULES)
    loinc = dict(db.sql("SELECT loinc, element FROM hwm_loinc WHERE use").fetchall())
    observations.open_observations(context, *_span(period_of(context, context.year)), loinc)
    keep_nights_apart(context)
    sql.create_table(db, "stay_claims", "measures/stay_claims")
    sql.create_view(db, "linked_observations", "measures/linked_observations")
    sql.create_table(db, "hospital_units", "measures/hospital_units")
    sql.create_view(db, "stay_observations", "measures/stay_observations")
    sql.create_table(db, "stay_results", "measures/stay_results")
    context.write_select(CLINICAL_VALUES, "FROM stay_results WHERE usable > 0")
    if sql.scalar(db, "SELECT count(*) FROM clinical_values"):
        context.write_query(CLINICAL_COMPLETENESS, "measures/clinical_completeness")
    else:
        context.write_empty(CLINICAL_COMPLETENESS)
        context.notes.append(
            "No result in raw/clinical belongs to an index stay. Check its claim or patient identifiers and times."
        )
    context.notes += _usability_notes(db)


def _usability_notes(db: sql.Connection) -> list[str]:
    notes: list[str] = []
    inferred = db.sql(
        "SELECT element, inferred_unit, count(*) FROM stay_observations "
        "WHERE NOT has_unit AND usability = 'usable' AND inferred_unit IS NOT NULL GROUP BY ALL ORDER BY ALL"
    ).fetchall()
    if inferred:
        units = joined(", ", (Note("{} in {} ({})", element, unit, Count(count)) for element, unit, count in inferred))
        notes.append(Note("Clinical results without a unit, read in the only one that fits: {}.", units))
    for usability, reason in _IGNORED.items():
        if results := sql.scalar(db, f"SELECT sum({usability}) FROM stay_results"):
            notes.append(Note("Clinical results ignored for {}: {}.", reason, Count(results)))
    if by_date := sql.scalar(db, "SELECT sum(by_date) FROM stay_results"):
        notes.append(
            Note(
                "Clinical results without a time of day, or without a time of admission: {}. "
                "Their window is the day before admission to the day after.",
                Count(by_date),
            )
        )
    return notes
