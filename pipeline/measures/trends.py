"""Setting the published years side by side."""

from dataclasses import replace

import pandas as pd
import pyarrow.parquet as pq

from pipeline import schema, sql
from pipeline.ingest.identity import Identities
from pipeline.measures.declaration import prefix_of
from pipeline.measures.rates import HOSPITAL_RATINGS, HOSPITAL_RSMR, published_ratings
from pipeline.measures.results import Summary, declaration_of
from pipeline.schema import Column, Table
from pipeline.warehouse import derived, published
from pipeline.warehouse.files import value_hash
from pipeline.warehouse.published import Manifest, unpartitioned_key
from pipeline.warehouse.workspace import Workspace

_YEAR = Column("year", "SMALLINT", "The mortality year.", is_label=True)
_LABELS = (
    Column("outcome", "VARCHAR", "30_day or in_hospital; compare like with like."),
    Column("measure", "VARCHAR", "hybrid or claims_only."),
    Column("period_start", "DATE", "The first day of discharge that the year covers.", is_label=True),
    Column("period_end", "DATE", "The last; before 30 June in a part of a year.", is_label=True),
)
_BASIS = Column("basis", "VARCHAR", "The basis of that year's ratings.")
_NATIONAL_RATE = Column("national_rate", "DOUBLE", "The rate that scales that year's SMRs.")


HOSPITAL_TRENDS = Table(
    "hospital_trends",
    "One row per hospital and published year. Each year has its own models, so the SMR tells a hospital's "
    "standing within its year, and the RSMR moves with the national rate too.",
    key=("hospital_id", "year"),
    columns=(
        Column("hospital_id", "VARCHAR", "The hospital."),
        _YEAR,
        Column("volume", "BIGINT", "Index stays."),
        Column("smr", "DOUBLE", "The hospital-wide SMR."),
        Column("rsmr", "DOUBLE", "The risk-standardized mortality rate."),
        Column("lower", "DOUBLE", "Its lower limit."),
        Column("upper", "DOUBLE", "Its upper limit."),
        Column("category", "VARCHAR", "The rating: better, no_different, worse, too_few_cases or not_rated."),
        _BASIS,
        Column("rate", "DOUBLE", "The rate behind the rating."),
        Column("rate_lower", "DOUBLE", "Its lower limit."),
        Column("rate_upper", "DOUBLE", "Its upper limit."),
        _NATIONAL_RATE,
        Column(
            "smr_change",
            "DOUBLE",
            "The SMR less that of the year before; NULL without that year, or if its outcome, cohort or model differs.",
        ),
        *_LABELS,
    ),
    example="SELECT hospital_id, list(year) AS years FROM hospital_trends WHERE category = 'worse' GROUP BY ALL",
)

NATIONAL_TRENDS = Table(
    "national_trends",
    "One row per published year, all hospitals together.",
    key=("year",),
    columns=(
        _YEAR,
        Column("hospitals", "BIGINT", "Hospitals with an index stay."),
        Column("volume", "BIGINT", "Index stays."),
        Column("observed", "BIGINT", "Deaths."),
        _NATIONAL_RATE,
        Column("better", "BIGINT", "Hospitals rated better."),
        Column("worse", "BIGINT", "Hospitals rated worse."),
        _BASIS,
        *_LABELS,
    ),
    example="SELECT year, volume, national_rate FROM national_trends ORDER BY year",
)
TREND_TABLES = (HOSPITAL_TRENDS, NATIONAL_TRENDS)
YEARLY_SOURCES = {
    **{name: HOSPITAL_RATINGS.sources(name) for name in ("basis", "rate", "category")},
    **{f"rate_{name}": HOSPITAL_RATINGS.sources(name) for name in ("lower", "upper")},
    **dict.fromkeys(("year", "period_start", "period_end", "cohort"), ()),
    "national_rate": ("division_models.deaths", "division_models.volume"),
}
"""Of the columns of `yearly_rates` that are not hospital_rsmr's."""


def write_trends(workspace: Workspace, measure_id: str) -> dict[str, int]:
    """Bring both trend tables up to date, and return their rows; with no year published, remove them."""
    workspace = replace(workspace, prefix=prefix_of(measure_id))
    storage, rows = workspace.storage, {}
    with workspace.writing("trends"), sql.connect() as db, storage.scratch() as folder:
        years = [_year_rates(workspace, manifest) for manifest in published.manifests(workspace, measure_id)]
        if not years:
            for table in TREND_TABLES:
                derived.remove(storage, unpartitioned_key(table.name, workspace.prefix))
            return {}
        db.register("yearly_rates", pd.concat(years))
        for table in TREND_TABLES:
            file, key = folder / table.name, unpartitioned_key(table.name, workspace.prefix)
            schema.write_query(db, table, sql.query_text(f"trends/{table.name}"), file)
            rows[table.name] = pq.read_metadata(file).num_rows
            derived.store(storage, file, key)
    return rows


def _year_rates(workspace: Workspace, manifest: Manifest) -> pd.DataFrame:
    summary = Summary.of(manifest)
    rates = published.frame(workspace, HOSPITAL_RSMR.name, summary.year).drop(columns="category")
    ratings = published_ratings(workspace, manifest).rename(columns={"lower": "rate_lower", "upper": "rate_upper"})
    rates = rates.merge(ratings[["hospital_id", "basis", "rate", "rate_lower", "rate_upper", "category"]])
    labels = summary.model_dump(include={"year", "national_rate", "period_start", "period_end"})
    current = Identities.stored(workspace.storage).successors(
        rates["hospital_id"], summary.period_start, summary.period_end
    )
    rates["hospital_id"] = current.fillna(rates["hospital_id"])
    return rates.assign(**labels, cohort=cohort_of(manifest))


def cohort_of(manifest: Manifest) -> str:
    """Differs between years that were declared with another period, outcome, cohort or model."""
    declaration = declaration_of(manifest)
    return value_hash(declaration.model_dump(include={"years", "year_ends", "outcome", "cohort", "model"}))
