"""Each hospital's observed and expected deaths, by the levels of the declared strata."""

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.ingest.tables import HOSPITAL_ID
from pipeline.measures.declaration import measure_of
from pipeline.measures.models import labelled, labels
from pipeline.measures.rates import HOSPITAL_OUTCOMES
from pipeline.schema import Column, Table
from pipeline.stats.rating.strata import hospital_strata

_LEVEL = ("cohort.sex", "cohort.<extra_column>")
_RATE = (*_LEVEL, "patient_risks.died", "patient_risks.risk", "hospital_outcomes.reference_rate")

HOSPITAL_STRATA = labelled(
    Table(
        "hospital_strata",
        "One row per hospital, stratum and level with index stays: observed against expected deaths. Empty without "
        "`strata`.",
        key=("hospital_id", "stratum", "level"),
        columns=(
            HOSPITAL_ID.made_from("patient_risks.hospital_id"),
            Column("stratum", "VARCHAR", "sex, or an extra column.", ("rule_files.declaration",)),
            Column("level", "VARCHAR", "Its value; unknown where it is blank.", _LEVEL),
            Column("volume", "BIGINT", "Index stays.", (*_LEVEL, "patient_risks.hospital_id")),
            Column("observed", "BIGINT", "Deaths.", (*_LEVEL, "patient_risks.died")),
            Column("expected", "DOUBLE", "The sum of the patients' risks.", (*_LEVEL, "patient_risks.risk")),
            Column(
                "adjusted_rate", "DOUBLE", "Observed over expected, times hospital_outcomes' reference rate.", _RATE
            ),
            Column("lower", "DOUBLE", "Its lower limit.", _RATE),
            Column("upper", "DOUBLE", "Its upper limit.", _RATE),
            Column(
                "overlap_stays",
                "BIGINT",
                "If this stratum nearly coincides or nests with the divisions or an earlier one: the least stays that "
                "two of their levels share at this hospital. The report withholds by it.",
                (*_LEVEL, "patient_risks.division"),
            ),
            Column("overlap_events", "BIGINT", "The same, of stays with the outcome or without.", _RATE[:3]),
        ),
        example="SELECT stratum, level, sum(observed) / sum(expected) AS ratio FROM hospital_strata GROUP BY ALL",
    )
)


def stratify(context: StepContext) -> None:
    if not (names := measure_of(context).strata):
        context.write_empty(HOSPITAL_STRATA)
        return
    levels = ", ".join(
        "['male', 'female'][sex] AS sex" if name == "sex" else f"cohort.{sql.identifier(name)}" for name in names
    )
    risks, strata = (
        context.db.sql(
            f"SELECT {columns} FROM patient_risks AS own JOIN cohort USING (claim_id) ORDER BY claim_id"
        ).df()
        for columns in ("own.hospital_id, own.division, own.died, own.risk", levels)
    )
    outcomes, chosen = context.frame(HOSPITAL_OUTCOMES), context.settings
    table = hospital_strata(risks, strata, outcomes, level=chosen.intervals.level, limits=chosen.outcomes.limits)
    context.write_frame(HOSPITAL_STRATA, table.assign(**labels(context)))
