"""The steps of any measure's year, in order, each with what it reads."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

from pipeline.engine.step import Check, Reads, Step
from pipeline.events import READMISSION, Event
from pipeline.linking.claims import (
    ENROLMENT,
    FOR_GATES,
    HOSPICE,
    LINKED_CLAIMS,
    MERGED_CLAIMS,
    PATIENTS,
    Delivered,
    Identifiers,
    Linkage,
)
from pipeline.linking.diagnoses import LINKED_DIAGNOSES, Outside, diagnoses_of
from pipeline.linking.identity import Handovers, judging_sources
from pipeline.linking.period import Timing
from pipeline.linking.stays import APART, LINKED_STAYS, STAY_PAIRS, linking_of
from pipeline.measures import clinical, gate, models, rule_tables
from pipeline.measures.claims import CLAIMS, CODE_MAPPINGS, LISTED_CODES, OUTSIDE_GROUPS, QUALIFYING_STAYS, code_claims
from pipeline.measures.clinical import CLINICAL_COMPLETENESS, CLINICAL_VALUES
from pipeline.measures.cohort import (
    CLAIM_DISPOSITIONS,
    COHORT,
    COHORT_FLOW,
    cohort_mismatch,
    dispose_claims,
    select_cohort,
    unaccounted_claims,
)
from pipeline.measures.comparability import Files
from pipeline.measures.declaration import prefix_of, scoped
from pipeline.measures.export import save_model
from pipeline.measures.gaps import HOSPITAL_GAPS, Norms, judge_hospitals
from pipeline.measures.rates import DIVISION_OUTCOMES, HOSPITAL_OUTCOMES, RATE_TABLES, poorly_mixed, rate_hospitals
from pipeline.measures.readmission import LATER_ADMISSIONS, PLANNED_STAYS, followed
from pipeline.measures.reference_model import REFERENCE, REFERENCE_FILE, Departures
from pipeline.measures.results import Candidates, Coverage, History, National, Supported, Terms, Totals
from pipeline.measures.risk_factors import (
    DIAGNOSIS_TERMS,
    RISK_FACTORS,
    RISK_PREVALENCE,
    Elements,
    build_risk_factors,
    lost_stays,
)
from pipeline.measures.rule_tables import CLINICAL_RULES, CODE_RULES, GROUP_RULES, RULE_TABLES
from pipeline.measures.stays import STAYS, build_stays
from pipeline.measures.strata import HOSPITAL_STRATA, stratify
from pipeline.quality.findings import DATA_QUALITY, gathering_step
from pipeline.reference.tables import CODE_LISTS, PLANNED, TABLES

_FINDINGS = 'SELECT "check", severity, message FROM data_quality'
_FIT = 'volume AS "index stays", hospitals, tau2 AS "variance between hospitals", c_statistic AS "c-statistic", status'
_FACTOR_RULES = (REFERENCE, *GROUP_RULES, "hwm_clinical_elements", "hwm_diagnosis_ccs")
_MODEL_TABLES = tuple(models.MODEL_TABLES.values())


@cache
def measure_steps(
    measure_id: str, divisions: Sequence[str], timing: Timing, has_history: bool, event: Event
) -> tuple[Step, ...]:
    """Linking comes first. The declaration is read when a step runs, and only these parts of it shape the steps."""
    prefix, scope = prefix_of(measure_id), partial(scoped, measure_id)
    linking, history = linking_of(timing), [diagnoses_of(timing)] * has_history
    step = partial(Step, subject=measure_id, prefix=prefix, scope=scope, stored_names=event.columns, group="cohort")
    counts_returns = event is READMISSION
    apart = APART * counts_returns
    rules = step(
        "rule_tables",
        run=partial(rule_tables.fix_rules, divisions, timing, has_history, event),
        tables=(RULE_TABLES,),
        sources=rule_tables.rule_sources,
        copies=tuple(TABLES),
        preview="SELECT name, origin FROM rule_tables ORDER BY name",
        needs_data_folder=True,
    )
    delivery = step(
        "delivery_quality",
        group="quality",
        run=gate.judge_delivery,
        description="The findings of data_quality about the delivery: files, identifiers, months and deaths.",
        part_of=DATA_QUALITY,
        reads={rules: (), linking: (LINKED_CLAIMS, PATIENTS, HOSPICE, *FOR_GATES, Identifiers, Linkage)},
        sources=gate.delivery_sources,
        checks=gate.checks_of(gate.DELIVERY_CHECKS, event),
        preview=_FINDINGS,
        facts=(Coverage,),
        reads_raw_files=True,
    )
    claims = step(
        "claims",
        run=code_claims,
        tables=(CLAIMS, CODE_MAPPINGS),
        reads={
            rules: (*CODE_RULES, *GROUP_RULES, CODE_LISTS, PLANNED),
            delivery: (),
            **dict.fromkeys(history, (LINKED_DIAGNOSES,)),
            linking: (LINKED_STAYS, LINKED_CLAIMS, "other_codes", *apart, Delivered),
        },
        preview="SELECT kind, mapped_by, count(*) AS codes FROM code_mappings GROUP BY ALL ORDER BY ALL",
        facts=(Candidates,),
    )
    covered: Reads = {delivery: (Coverage,)}
    stays = step(
        "stays",
        run=build_stays,
        tables=(followed(STAYS), LATER_ADMISSIONS) if counts_returns else (STAYS,),
        reads={
            rules: ("hwm_diagnosis_ccs", *GROUP_RULES, "elixhauser_codes", REFERENCE),
            **covered,
            claims: (CLAIMS, LISTED_CODES, QUALIFYING_STAYS, OUTSIDE_GROUPS, PLANNED_STAYS),
            linking: (LINKED_STAYS, STAY_PAIRS, MERGED_CLAIMS, PATIENTS, *apart, Linkage),
            **dict.fromkeys(history, (Outside,)),
        },
        facts=(History,),
    )
    dispositions = step(
        "claim_dispositions",
        run=dispose_claims,
        tables=(CLAIM_DISPOSITIONS, COHORT_FLOW),
        reads={
            rules: (REFERENCE,),
            **covered,
            linking: (LINKED_STAYS, STAY_PAIRS, PATIENTS, ENROLMENT, HOSPICE, *apart),
            stays: (STAYS,),
            claims: (CLAIMS, LISTED_CODES, QUALIFYING_STAYS, Candidates),
        },
        checks=(Check("claims_add_up", "Every candidate claim has exactly one disposition.", unaccounted_claims),),
        preview="SELECT disposition, claims, is_applied FROM cohort_flow ORDER BY position",
    )
    disposed: Reads = {dispositions: (CLAIM_DISPOSITIONS, COHORT_FLOW), stays: (STAYS, History)}
    cohort = step(
        "cohort",
        run=select_cohort,
        tables=(COHORT,),
        reads={**covered, **disposed},
        checks=(
            Check(
                "one_stay_per_patient",
                "The cohort is the included claims, as many a patient as is declared.",
                cohort_mismatch,
            ),
        ),
        preview=f'SELECT division, count(*) AS "index stays", avg(died) AS "{event.worded("share who died")}" '
        "FROM cohort GROUP BY ALL ORDER BY ALL",
    )
    values = step(
        "clinical_values",
        run=clinical.take_first_values,
        tables=(CLINICAL_VALUES, CLINICAL_COMPLETENESS),
        reads={
            rules: CLINICAL_RULES,
            linking: (MERGED_CLAIMS, *apart),
            stays: (STAYS,),
            cohort: (COHORT,),
        },
        sources=clinical.clinical_sources,
        preview='SELECT element, sum(filled) / sum(volume) AS "share of stays with a value filled in" '
        "FROM clinical_completeness GROUP BY 1 ORDER BY 1",
        reads_raw_files=True,
    )
    measured: Reads = {**covered, values: (CLINICAL_VALUES, CLINICAL_COMPLETENESS), cohort: (COHORT,)}
    gaps = step(
        "hospital_gaps",
        group="quality",
        run=judge_hospitals,
        tables=(HOSPITAL_GAPS,),
        reads={
            rules: _FACTOR_RULES,
            linking: (PATIENTS, Linkage, Handovers),
            claims: (CLAIMS,),
            **disposed,
            **measured,
        },
        sources=partial(judging_sources, linking),
        preview='SELECT "check", is_withheld, count(*) AS hospitals FROM hospital_gaps GROUP BY ALL ORDER BY ALL',
    )
    factors = step(
        "risk_factors",
        run=build_risk_factors,
        tables=(RISK_FACTORS, DIAGNOSIS_TERMS, RISK_PREVALENCE),
        reads={rules: (*_FACTOR_RULES, Departures), stays: (History,), gaps: (HOSPITAL_GAPS, Elements), **measured},
        preview='SELECT label AS "risk factor", prevalence AS "share of index stays", '
        'published_prevalence AS "share published by CMS" FROM risk_prevalence ORDER BY label',
        checks=(Check("no_stay_is_lost", "Every index stay of a rated hospital is here.", lost_stays),),
        facts=(Terms,),
    )
    quality = step(
        "cohort_quality",
        group="quality",
        run=gate.judge_cohort,
        description="The findings of data_quality that come before any model: exclusions, mortality and hospitals.",
        part_of=DATA_QUALITY,
        reads={
            rules: (REFERENCE,),
            claims: (CLAIMS,),
            **disposed,
            **measured,
            gaps: (HOSPITAL_GAPS, Files),
            factors: (Terms,),
        },
        sources=gate.cohort_sources,
        baseline=gate.baseline,
        checks=gate.checks_of(gate.COHORT_CHECKS, event),
        preview=_FINDINGS,
        reads_raw_files=True,
    )
    modelled: Reads = {**covered, factors: (RISK_FACTORS, DIAGNOSIS_TERMS, Terms)}
    fits = [
        step(
            f"model_{division}",
            group="divisions",
            run=partial(models.model_division, division),
            description=f"The patient-level and hierarchical models of the {division.replace('_', ' ')} division.",
            part_of=models.MODEL_TABLES["smrs"],
            reads={rules: (REFERENCE,), quality: (), **modelled},
            checks=(Check(f"{division}_converged", "The division's stays gave a model.", models.unfitted, False),),
            preview=f"SELECT method, {_FIT}, note FROM division_models",
        )
        for division in divisions
    ]
    calibrated = event.worded(
        f"Beyond chance, at most {models.MISCALIBRATED_SHARE:.0%} of a division's deaths lie in other risk "
        "deciles than predicted."
    )
    gathered = step(
        "division_models",
        group="models",
        run=models.gather_divisions,
        tables=_MODEL_TABLES,
        reads=dict.fromkeys(fits, _MODEL_TABLES),
        checks=(Check("calibration_holds", calibrated, models.miscalibrated, is_blocking=False),),
        preview=f"SELECT division, {_FIT} FROM division_models ORDER BY 1",
    )
    rates = step(
        "hospital_rsmr",
        group="hospitals",
        run=rate_hospitals,
        tables=RATE_TABLES,
        reads={rules: (REFERENCE, Departures), gaps: (HOSPITAL_GAPS,), **modelled, gathered: _MODEL_TABLES},
        checks=(Check("sampler_mixed", "The sampler's chains agree on the hospitals' rates.", poorly_mixed, False),),
        preview="SELECT basis, category, count(*) AS hospitals FROM hospital_ratings GROUP BY ALL ORDER BY ALL",
        facts=(Totals,),
        fans_out=True,
    )
    strata = step(
        "hospital_strata",
        group="hospitals",
        run=stratify,
        tables=(HOSPITAL_STRATA,),
        reads={
            **covered,
            cohort: (COHORT,),
            factors: (Terms,),
            gathered: ("patient_risks",),
            rates: (HOSPITAL_OUTCOMES,),
        },
    )
    saved = step(
        "saved_model",
        group="models",
        run=save_model,
        description=f"The year's models as {REFERENCE_FILE}, less any figure that the report withholds.",
        reads={
            rules: (RULE_TABLES, *TABLES, CODE_LISTS),
            **covered,
            stays: (History,),
            gaps: (Files, Norms),
            factors: (DIAGNOSIS_TERMS, Terms),
            gathered: (
                "division_models",
                "model_terms",
                "coefficients",
                "patient_coefficients",
                "coefficient_covariances",
            ),
            rates: (DIVISION_OUTCOMES, Totals, National),
        },
        exports=(REFERENCE_FILE,),
        facts=(Supported,),
        needs_data_folder=True,
    )
    work = (
        *(linking, *history, rules, delivery, claims, stays, dispositions, cohort, values, gaps, factors),
        *(quality, *fits, gathered, rates, strata, saved),
    )
    return (*work, replace(gathering_step(DATA_QUALITY, work), prefix=prefix, scope=scope, stored_names=event.columns))
