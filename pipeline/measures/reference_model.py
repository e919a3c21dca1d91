"""Reading a saved model, and withholding the results that it cannot support."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, ValidationError

from pipeline.engine.step import Result, StepContext
from pipeline.errors import InputError
from pipeline.measures.cms_model import cms_model, fiscal_year
from pipeline.measures.declaration import measure_of
from pipeline.measures.results import FilesSupported
from pipeline.measures.rules import library
from pipeline.notes import Note, Other
from pipeline.reference.tables import content_hash, read_rule, shipped
from pipeline.settings import MORTALITY
from pipeline.stats.models.design import INTERCEPT
from pipeline.stats.models.division import DivisionFit
from pipeline.stats.models.saved import SavedModel, with_scaled_odds
from pipeline.stats.rating.rates import Rates, unrated
from pipeline.stats.support.shares import Norm
from pipeline.warehouse.files import file_hash

REFERENCE = "reference_model"
REFERENCE_FILE = f"{REFERENCE}.json"
RARE_TERM = "rare"
"""The level of diagnosis that pooled categories share. In a saved model it stands for all that are not listed."""
Tables = Mapping[str, pd.DataFrame]
# The lists that have changed since the first release, with the hash that each had then.
_FIRST_RELEASE = {
    "diagnosis_cc": "cfc086a88119a2d6d6a63852bc2a36f42e5aa7cec2bfda54e0b838c003fab41f",
    "hwm_condition_categories": "ceaca6d4588410952e1e1ed558e31dac6e99c1287ffaab13c8c712defad6363a",
    "hwm_procedure_ccs": "67712a67a341cac71165bbb98eb1481a2d6e13d3c1df76a8ae67917dfc0a40c7",
    "major_procedures": None,
    "poa_exempt": None,
}
# That change moved hospitals' expected deaths by -17% to +33% (docs/intervals.md). This factor on the odds covers it.
_ODDS_MARGIN = 1.5

# What Medicare's claims have: the share with a secondary diagnosis, and the least number of slots in any layout.
_CODED_STAYS, _CODED_DIAGNOSES = 0.99, 8

_REMEDY = "Export the model again with this release and these rule tables, or ask its maker to."
_VERDICTS = ("category", "benchmark_comparison")


class _DiagnosisTerm(BaseModel):
    division: str
    diagnosis_category: str
    label: str
    diagnosis: str
    is_reference: bool


class RiskFactors(BaseModel):
    """How the fitted year turned claims into model terms."""

    model_config = ConfigDict(allow_inf_nan=False)

    year: int
    measure_id: str = MORTALITY
    definition: dict[str, Any] | None = None
    """The first release did not record it."""
    outcome: str
    history: tuple[str, ...] = ()
    covariates: list[str]
    fill_values: dict[str, float]
    diagnosis_terms: list[_DiagnosisTerm]
    rule_tables: dict[str, str]
    """The SHA-256 of each rule table's file."""
    rule_contents: dict[str, str] = {}
    """That of its rules alone. The first release did not record it."""
    cohort_settings: dict[str, Any]
    supported: FilesSupported | None = None
    """The first release did not record it."""
    norms: dict[str, Norm] = {}
    """What gaps are usual in a hospital's data. The first release did not record it."""
    is_simulated: bool = False


@dataclass(frozen=True)
class ReferenceModel:
    saved: SavedModel
    risk_factors: RiskFactors

    @property
    def diagnosis_terms(self) -> pd.DataFrame:
        rows = [term.model_dump() for term in self.risk_factors.diagnosis_terms]
        frame = pd.DataFrame(rows, columns=list(_DiagnosisTerm.model_fields), dtype="str" if not rows else None)
        return frame.astype({"is_reference": bool})


def read_reference_model(path: Path) -> ReferenceModel:
    remedy = f"Give the {REFERENCE_FILE} that a run wrote under warehouse/exports/."
    try:
        value = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot read the reference model ({error.strerror}). {remedy}") from None
    except ValueError as error:
        raise InputError(f"{path}: not a JSON file ({error}). {remedy}") from None
    saved = SavedModel.parse(value, str(path))
    try:
        return ReferenceModel(saved, RiskFactors.model_validate(saved.risk_factors))
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, ("risk_factors", *problem["loc"])))
        raise InputError(f"{path}, {place}: {problem['msg']}. {remedy}") from None


def reference_model(context: StepContext) -> ReferenceModel | None:
    """The model that the year is scored against, in a step that reads `REFERENCE`."""
    return read_reference_model(context.files[REFERENCE]) if REFERENCE in context.files else None


def cohort_settings(context: StepContext) -> dict[str, Any]:
    """Less the two thresholds whose outcome the model itself holds."""
    return context.settings.cohort.model_dump(mode="json", exclude={"min_diagnosis_patients", "pooling_mortality"})


def definition(context: StepContext) -> dict[str, Any]:
    """What of the declaration a model is good for alone."""
    measure = measure_of(context)
    parts = {"cohort": measure.cohort, "outcome": measure.outcome}
    return {name: part.model_dump(mode="json") for name, part in parts.items()} | {"divisions": measure.divisions}


def cms_reference(context: StepContext, rules: Mapping[str, Path]) -> dict[str, Any]:
    """CMS's model as JSON values. It serves the lists in force, so that users can bring the official ones."""
    measure, year = measure_of(context), fiscal_year(context.settings.reference_model)
    model = cms_model(year, measure.model.cms_model, division := min(measure.divisions.values()))
    terms = [term["covariate"] for term in model["divisions"][division]["terms"]]
    factors = RiskFactors(
        year=year,
        measure_id=measure.id,
        outcome="30_day",
        history=measure.model.history,
        covariates=[term for term in terms if term != INTERCEPT],
        fill_values={},
        diagnosis_terms=[],
        rule_tables={name: file_hash(file) for name, file in rules.items()},
        cohort_settings=cohort_settings(context),
        # The result says what a hospital's own claims lack. But no ratio can do without their diagnoses.
        supported=FilesSupported(
            shares={"secondary_diagnoses": _CODED_STAYS},
            look_back_months=0,
            secondary_diagnoses=_CODED_DIAGNOSES,
            has_procedures=None,
            rules=dict.fromkeys(library(), False),
        ),
    )
    return model | {"risk_factors": factors.model_dump(mode="json")}


def changed_settings(context: StepContext, reference: ReferenceModel) -> list[str]:
    fitted = reference.risk_factors.cohort_settings
    return [f"[cohort] {key}" for key, value in cohort_settings(context).items() if fitted.get(key) != value]


class Departures(Result):
    """The rule tables in which a year departs from the one that the saved model was fitted on."""

    tables: list[str]
    defining: list[str]
    """Those that give the model's terms or cohort their meaning."""
    is_bounded: bool
    """These are the first release's lists, and `_ODDS_MARGIN` covers their change."""


def departures(context: StepContext, reference: ReferenceModel, rules: Mapping[str, Path]) -> Departures:
    """Refuses a model of another measure."""
    fitted, measure, name = reference.risk_factors, measure_of(context), context.settings.reference_model
    if fitted.measure_id != measure.id:
        raise InputError(f"{name}: this is a model of {fitted.measure_id}. Use one of {measure.id}.")
    if fitted.definition not in (None, definition(context)):
        raise InputError(
            f"{name}: the model's cohort, outcome or divisions are not those that are declared. Export it again."
        )
    tables = [
        name
        for name, file in sorted(rules.items())
        if fitted.rule_tables.get(name) != file_hash(file)
        and fitted.rule_contents.get(name) != content_hash(name, file)
    ]
    # These choose stays and values, and leave the meaning of the model alone.
    harmless = {"hwm_loinc", *["hwm_clinical_elements"] * (not fitted.fill_values)}
    if not (measure.cohort.include or any(read_rule("hwm_risk_groups", rules["hwm_risk_groups"]).values("lists"))):
        harmless |= {"hwm_risk_groups", Path(measure.cohort.lists).stem}
    defining = [name for name in tables if name not in harmless]
    is_bounded = all(
        name in _FIRST_RELEASE and fitted.rule_tables.get(name) == _FIRST_RELEASE[name] and rules[name] == shipped(name)
        for name in defining
    )
    return Departures(tables=tables, defining=defining, is_bounded=is_bounded)


def withhold(
    context: StepContext,
    tables: Tables,
    fit: DivisionFit,
    rates_of: Callable[[DivisionFit], Rates],
) -> Tables:
    """`tables`, with not_rated and no figures wherever the changed lists could move a verdict.

    `rates_of` gave them from `fit`. A hospital that is not rated by one method is rated by none.
    """
    departed = context.result(Departures)
    judged = {name: table for name, table in tables.items() if "category" in table}
    hospitals = set(fit.risks["hospital_id"].unique())
    if not (departed.defining and hospitals):
        return tables
    moves: dict[str, np.ndarray] = {}
    if departed.is_bounded:
        low, high = (rates_of(with_scaled_odds(fit, factor)).tables for factor in (1 / _ODDS_MARGIN, _ODDS_MARGIN))
        moves = {name: _differ(low[name], high[name]) for name in low if "category" in low[name]}
        whole = [low[name]["hospital_id"][rows] for name, rows in moves.items() if "division" not in low[name]]
        withheld = set(pd.concat(whole))
        cause = (
            "The saved model was fitted with an earlier release's code lists, so expected deaths and rates can be "
            "off by a third. Where that could move a verdict, the hospital is not rated"
        )
    else:
        withheld = hospitals
        cause = (
            f"The saved model was fitted with other rules in {', '.join(departed.defining)}. That could move any "
            "verdict, so no hospital is rated"
        )
    context.notes.append(
        Note("{} ({} of {}). {}", cause, Other(len(withheld)), Other(len(hospitals), "hospital"), _REMEDY)
    )
    return dict(tables) | {
        name: unrated(
            table, table["hospital_id"].isin(withheld).to_numpy() | moves.get(name, False), f"{cause}. {_REMEDY}"
        )
        for name, table in judged.items()
    }


def _differ(first: pd.DataFrame, second: pd.DataFrame) -> np.ndarray:
    verdicts = first.columns.intersection(_VERDICTS)
    return np.asarray((first[verdicts].fillna("") != second[verdicts].fillna("")).any(axis=1))
