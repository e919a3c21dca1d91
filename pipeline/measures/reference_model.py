"""A fitted year as one JSON file, which other users score their own claims against."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pipeline.engine.step import StepContext
from pipeline.errors import InputError
from pipeline.reference.tables import content_hash
from pipeline.stats.counts import public_counts
from pipeline.stats.division import DivisionFit
from pipeline.stats.saved import SavedModel, export_model
from pipeline.stats.support.shares import Norm
from pipeline.warehouse.simulated import has_simulated_claims
from pipeline.warehouse.tables.cohort import DIAGNOSIS_TERMS, RULE_TABLES
from pipeline.warehouse.tables.hospitals import DIVISION_OUTCOMES

REFERENCE_FILE = "reference_model.json"


class _DiagnosisTerm(BaseModel):
    division: str
    diagnosis_category: str
    label: str
    diagnosis: str
    is_reference: bool


class FilesSupported(BaseModel):
    """What the fitted year's files supported."""

    shares: dict[str, Annotated[float, Field(ge=0, le=1)]]
    """Of the index stays with each kind of datum, or of the deaths. One that would tell a small count is absent."""
    look_back_months: int
    secondary_diagnoses: int
    """A tenth of the claims have this many or more."""
    has_procedures: bool | None
    rules: dict[str, bool]
    """The rules that were applied, among those that need more files or columns, and whether each mattered."""


class RiskFactors(BaseModel):
    """How the fitted year turned claims into model terms."""

    model_config = ConfigDict(allow_inf_nan=False)

    year: int
    outcome: Literal["30_day", "in_hospital"]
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
        frame = pd.DataFrame(rows, columns=DIAGNOSIS_TERMS.names, dtype="str" if not rows else None)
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
    """The model that the year is scored against, in a step downstream of `rule_tables`."""
    path = context.upstream[RULE_TABLES.name].get(REFERENCE_FILE)
    return read_reference_model(path) if path else None


def write_reference_model(
    context: StepContext, fit: DivisionFit, intervals: Mapping[str, Any], rules: Mapping[str, Path]
) -> None:
    """With no figure that the report withholds, since the file is made to be sent to others."""
    facts, report = context.facts, context.settings.report
    counts = public_counts(context.frame(DIVISION_OUTCOMES), report)
    if pd.isna(counts.total["observed"]):
        context.notes.append("No model is saved for this year: its rate would tell a small count of deaths.")
        return
    withheld = set(counts.divisions.index[counts.divisions["observed"].isna()])
    risk_factors = RiskFactors(
        year=context.year,
        outcome=facts["outcome"],
        covariates=facts["covariates"],
        fill_values=facts["fill_values"],
        diagnosis_terms=context.frame(DIAGNOSIS_TERMS).to_dict("records"),
        rule_tables=_rule_hashes(context),
        rule_contents={name: content_hash(name, file) for name, file in sorted(rules.items())},
        cohort_settings=_cohort_settings(context),
        supported=facts["supported"],
        norms=facts["norms"],
        is_simulated=has_simulated_claims(context.workspace.root),
    )
    model = export_model(
        fit, facts["national_rate"], intervals, risk_factors.model_dump(mode="json"), withheld, report.suppress_up_to
    )
    (context.folder / REFERENCE_FILE).write_text(json.dumps(model, indent=1) + "\n", encoding="utf-8")


def changed_tables(context: StepContext, reference: ReferenceModel, rules: Mapping[str, Path]) -> list[str]:
    """The rule tables in which this year departs from the fitted one."""
    fitted = reference.risk_factors
    return [
        name
        for name, sha in _rule_hashes(context).items()
        if fitted.rule_tables.get(name) != sha and fitted.rule_contents.get(name) != content_hash(name, rules[name])
    ]


def changed_settings(context: StepContext, reference: ReferenceModel) -> list[str]:
    fitted = reference.risk_factors.cohort_settings
    return [f"[cohort] {key}" for key, value in _cohort_settings(context).items() if fitted.get(key) != value]


def _rule_hashes(context: StepContext) -> dict[str, str]:
    return dict(context.db.sql("SELECT name, sha256 FROM rule_tables ORDER BY name").fetchall())


def _cohort_settings(context: StepContext) -> dict[str, Any]:
    """Less the two thresholds whose outcome the model itself holds."""
    return context.settings.cohort.model_dump(mode="json", exclude={"min_diagnosis_patients", "pooling_mortality"})
