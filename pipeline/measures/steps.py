"""The steps of a mortality year, in order."""

from functools import partial

from pipeline.engine.step import Check, Step
from pipeline.measures import claims, clinical, cohort, gate, hospitals, models, rule_tables, support
from pipeline.measures.reference_model import REFERENCE_FILE
from pipeline.measures.risk_factors import build_risk_factors
from pipeline.measures.stays import build_stays
from pipeline.quality.findings import DATA_QUALITY, gathering_step
from pipeline.reference.tables import DIVISIONS
from pipeline.warehouse.tables import cohort as tables
from pipeline.warehouse.tables.hospitals import HOSPITAL_GAPS

_step = partial(Step, subject="mortality")
_FINDINGS = 'SELECT "check", severity, message FROM data_quality'

RULES = _step(
    "rule_tables",
    group="cohort",
    run=rule_tables.fix_rules,
    tables=(tables.RULE_TABLES,),
    sources=rule_tables.rule_sources,
    preview="SELECT name, origin FROM rule_tables ORDER BY name",
    needs_data_folder=True,
)

CLAIMS = _step(
    "claims",
    group="cohort",
    run=claims.code_claims,
    tables=(tables.CLAIMS, tables.CODE_MAPPINGS, tables.PATIENTS, tables.ENROLMENT, tables.HOSPICE),
    upstream=(RULES,),
    sources=claims.claim_sources,
    preview="SELECT kind, mapped_by, count(*) AS codes FROM code_mappings GROUP BY ALL ORDER BY ALL",
    reads_raw_files=True,
)

DELIVERY = _step(
    "delivery_quality",
    group="quality",
    run=gate.judge_delivery,
    description="The findings of data_quality that come before linking: files, identifiers, months and deaths.",
    part_of=DATA_QUALITY,
    upstream=(CLAIMS,),
    sources=claims.claim_sources,
    checks=gate.DELIVERY_CHECKS,
    preview=_FINDINGS,
    reads_raw_files=True,
)

STAYS = _step(
    "stays",
    group="cohort",
    run=build_stays,
    tables=(tables.STAYS, tables.MERGED_CLAIMS),
    upstream=(RULES, CLAIMS, DELIVERY),
)

DISPOSITIONS = _step(
    "claim_dispositions",
    group="cohort",
    run=cohort.dispose_claims,
    tables=(tables.CLAIM_DISPOSITIONS, tables.COHORT_FLOW),
    upstream=(RULES, CLAIMS, STAYS),
    checks=(Check("claims_add_up", "Every claim read has exactly one disposition.", cohort.unaccounted_claims),),
    preview="SELECT disposition, claims, is_applied FROM cohort_flow ORDER BY position",
)

COHORT = _step(
    "cohort",
    group="cohort",
    run=cohort.select_cohort,
    tables=(tables.COHORT,),
    upstream=(STAYS, DISPOSITIONS),
    checks=(
        Check(
            "one_stay_per_patient",
            "The cohort is the included claims, one a patient.",
            cohort.cohort_mismatch,
        ),
    ),
    preview="SELECT division, count(*) AS stays, avg(died) AS mortality FROM cohort GROUP BY ALL ORDER BY ALL",
)

CLINICAL = _step(
    "clinical_values",
    group="cohort",
    run=clinical.take_first_values,
    tables=(tables.CLINICAL_VALUES, tables.CLINICAL_COMPLETENESS),
    upstream=(RULES, STAYS, COHORT),
    sources=clinical.clinical_sources,
    preview="SELECT element, sum(filled) / sum(volume) AS filled FROM clinical_completeness GROUP BY 1 ORDER BY 1",
    reads_raw_files=True,
)

GAPS = _step(
    "hospital_gaps",
    group="quality",
    run=support.judge_hospitals,
    tables=(HOSPITAL_GAPS,),
    upstream=(RULES, CLAIMS, STAYS, DISPOSITIONS, COHORT, CLINICAL),
    preview='SELECT "check", is_withheld, count(*) AS hospitals FROM hospital_gaps GROUP BY ALL ORDER BY ALL',
    reads_raw_files=True,
)

RISK_FACTORS = _step(
    "risk_factors",
    group="cohort",
    run=build_risk_factors,
    tables=(tables.RISK_FACTORS, tables.DIAGNOSIS_TERMS, tables.RISK_PREVALENCE),
    upstream=(RULES, COHORT, CLINICAL, GAPS),
    preview="SELECT label, prevalence, published_prevalence FROM risk_prevalence ORDER BY label",
)

QUALITY = _step(
    "cohort_quality",
    group="quality",
    run=gate.judge_cohort,
    description="The findings of data_quality that come before any model: exclusions, mortality and hospitals.",
    part_of=DATA_QUALITY,
    upstream=(RULES, CLAIMS, DELIVERY, STAYS, DISPOSITIONS, COHORT, CLINICAL, GAPS, RISK_FACTORS),
    baseline=gate.baseline,
    checks=gate.COHORT_CHECKS,
    preview=_FINDINGS,
    reads_raw_files=True,
)

DIVISION_MODELS = tuple(
    _step(
        f"model_{division}",
        group="divisions",
        run=partial(models.model_division, division),
        description=f"The patient-level and hierarchical models of the {division.replace('_', ' ')} division.",
        part_of=models.MODEL_TABLES["smrs"],
        upstream=(RULES, RISK_FACTORS, QUALITY),
        checks=(
            Check(
                f"{division}_converged",
                "The division's stays gave a model.",
                models.unfitted,
                is_blocking=False,
            ),
        ),
        preview="SELECT method, volume, hospitals, tau2, c_statistic, status, note FROM division_models",
    )
    for division in DIVISIONS
)

MODELS = _step(
    "division_models",
    group="models",
    run=models.gather_divisions,
    tables=tuple(models.MODEL_TABLES.values()),
    upstream=DIVISION_MODELS,
    checks=(
        Check(
            "calibration_holds",
            f"Beyond chance, at most {models.MISCALIBRATED_SHARE:.0%} of a division's deaths lie in other risk "
            "deciles than predicted.",
            models.miscalibrated,
            is_blocking=False,
        ),
    ),
    preview="SELECT division, volume, hospitals, tau2, c_statistic, status FROM division_models ORDER BY 1",
)

OUTCOMES = _step(
    "hospital_outcomes",
    group="hospitals",
    run=hospitals.compare_outcomes,
    tables=hospitals.OUTCOME_TABLES,
    upstream=(RULES, GAPS, MODELS),
    preview="SELECT category, count(*) AS hospitals FROM hospital_outcomes GROUP BY 1 ORDER BY 1",
)

RATES = _step(
    "hospital_rsmr",
    group="hospitals",
    run=hospitals.rate_hospitals,
    tables=hospitals.RATE_TABLES,
    upstream=(RULES, GAPS, RISK_FACTORS, MODELS, OUTCOMES),
    checks=(
        Check(
            "sampler_mixed",
            "The sampler's chains agree on the hospitals' rates.",
            hospitals.poorly_mixed,
            is_blocking=False,
        ),
    ),
    preview="SELECT basis, category, count(*) AS hospitals FROM hospital_ratings GROUP BY ALL ORDER BY ALL",
    exports=(REFERENCE_FILE,),
    fans_out=True,
)

_WORK = (
    RULES,
    CLAIMS,
    DELIVERY,
    STAYS,
    DISPOSITIONS,
    COHORT,
    CLINICAL,
    GAPS,
    RISK_FACTORS,
    QUALITY,
    *DIVISION_MODELS,
    MODELS,
    OUTCOMES,
    RATES,
)
STEPS = (*_WORK, gathering_step(DATA_QUALITY, _WORK))
