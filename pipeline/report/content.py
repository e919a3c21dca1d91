"""All that the page and the exports may show. They read nothing else, so suppression happens once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import pandas as pd

from pipeline.report.directory import directory_of, quarters
from pipeline.report.divisions import division_figures
from pipeline.report.flow import flow_steps, with_unrated_stays
from pipeline.report.hospitals import VERDICTS, funnel_limits, hospital_figures, in_funnel
from pipeline.report.models import calibration_points, model_figures, odds_ratios
from pipeline.report.notes import masked
from pipeline.report.rates import RATE_TABLES, Tables, has_joint_failed, public_rates
from pipeline.settings import Settings
from pipeline.stats.counts import public_counts

HOSPITAL_TABLES = (*RATE_TABLES, "calibration", "coefficients", "model_terms")
COHORT_TABLES = ("cohort_flow", "risk_prevalence", "diagnosis_terms")

CATEGORIES = {
    "better": "Better",
    "no_different": "No different",
    "worse": "Worse",
    "too_few_cases": "Too few cases",
    "not_rated": "Not rated",
}
BASES = {"joint": "Joint model", "rsmr": "CMS's RSMR", "observed_expected": "Observed over expected"}
_SIMULATED = "These data are simulated. No figure describes a real hospital, place or patient."
_OWN_CLAIMS = (
    "These hospitals are scored against a saved model, from these files alone. A hospital's own claims cannot see "
    "earlier stays elsewhere, which makes its rate look worse; deaths after discharge, unless they were supplied, "
    "which makes it look better; or transfers and the patient's other stays. A run on all hospitals' claims can differ."
)


@dataclass(frozen=True)
class Measure:
    """How every output names what was measured."""

    code: str
    name: str
    outcome: str
    """As in `its 30-day mortality rate`."""
    reference: str
    """As in `the national rate`."""
    period: tuple[date, date] | None = None


@dataclass
class Content:
    title: str
    suppress_up_to: int
    level: float
    measure: Measure | None = None
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Rounded as they are shown, and NaN where withheld."""
    nation: dict[str, Any] = field(default_factory=dict)
    """Empty without hospitals."""
    area_year: int | None = None
    is_simulated: bool = False
    notes: list[str] = field(default_factory=list)
    failed_checks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """The data-quality gate's, which every view shows."""

    @property
    def caveats(self) -> list[str]:
        """What every view says of how the hospitals were rated."""
        own_claims = _OWN_CLAIMS if self.nation.get("is_scored_against_reference") else ""
        return [
            text for text in (_SIMULATED * self.is_simulated, self.nation.get("basis_note", ""), own_claims) if text
        ]

    def add_notes(self, notes: Sequence[str]) -> None:
        self.notes = list(dict.fromkeys([*self.notes, *self._masked(notes)]))

    def add_findings(self, findings: Sequence[Mapping[str, Any]]) -> None:
        self.add_notes([finding["message"] for finding in findings if finding["severity"] == "note"])
        warnings = [finding["message"] for finding in findings if finding["severity"] != "note"]
        self.warnings = list(dict.fromkeys([*self.warnings, *self._masked(warnings)]))

    def _masked(self, notes: Sequence[str]) -> list[str]:
        flow = self.frames.get("flow")
        secret = [] if flow is None else flow.loc[flow["claims"].isna(), "step"].tolist()
        return [masked(note, self.suppress_up_to, secret) for note in notes]


def add_mortality(content: Content, tables: Tables, settings: Settings, listed: pd.DataFrame | None) -> None:
    """`tables` has hospital_ratings, `HOSPITAL_TABLES`, and for claims `COHORT_TABLES`."""
    hides_stays = False
    if len(tables["hospital_ratings"]):
        _name_comparator(content, tables["hospital_ratings"], settings.report.comparator)
        _add_hospitals(content, tables, settings, listed)
        hides_stays = bool(pd.isna(content.nation["volume"]))
    if "cohort_flow" in tables:
        flow = with_unrated_stays(tables["cohort_flow"], tables["division_models"]["volume"].sum())
        content.frames["flow"] = flow_steps(flow, hides_stays, content.suppress_up_to)


def _name_comparator(content: Content, ratings: pd.DataFrame, chosen: str) -> None:
    word = "typical hospital's" if ratings["is_against_typical"].any() else chosen.strip()
    if word and content.measure:
        content.measure = replace(content.measure, reference=word)


def _add_hospitals(content: Content, tables: Tables, settings: Settings, listed: pd.DataFrame | None) -> None:
    limit, level = content.suppress_up_to, content.level
    counts = public_counts(tables["division_outcomes"], settings.report)
    rates = public_rates(tables, counts, settings.report)
    hospitals = hospital_figures(tables, counts, rates, level)
    directory = directory_of(listed, hospitals["hospital_id"])
    size = quarters(hospitals["volume"].where(hospitals["rate"].notna())).rename("Index stays")
    models = model_figures(tables, counts, limit)
    described = models.dropna(subset="observed")["division"]
    content.frames |= {
        "hospitals": hospitals.join(directory.details),
        "peers": size.to_frame().join(directory.groups.rename(columns={size.name: f"{size.name} (listed)"})),
        "funnel": funnel_limits(tables["hospital_outcomes"], hospitals, level),
        "models": models,
        "calibration": calibration_points(tables["calibration"], described, limit),
        "odds_ratios": odds_ratios(tables, described, limit, level),
    }
    if len(models) > 1:
        content.frames["divisions"] = division_figures(tables, counts, rates, settings.report, level)
    if len(models) > 1 and not has_joint_failed(tables):
        pairs = tables["division_correlations"].set_index(["division", "other_division"]).sort_index()
        content.frames["correlations"] = pairs[["correlation", "lower", "upper"]].round(2).reset_index()
    methods = set(tables["hospital_rsmr"]["interval_method"])
    content.nation = {
        **counts.total.to_dict(),
        "rate": rates.comparator,
        "basis": rates.basis,
        "basis_note": tables["hospital_ratings"]["basis_note"].iloc[0],
        "is_scored_against_reference": False,
        "suppression": settings.report.suppression if limit else "off",
        "decimals": rates.decimals,
        "min_cases": settings.report.min_cases,
        "interval_method": next((name for name in ("bootstrap", "delta") if name in methods), "joint"),
        "categories": {name: int((hospitals["category"] == name).sum()) for name in CATEGORIES},
        "rated": int(hospitals["category"].isin(VERDICTS).sum()),
        "funnel_left_out": len(hospitals) - len(in_funnel(hospitals)),
        "without_model": int((hospitals["withheld"] == "no_model").sum()),
        "rates_withheld": int((hospitals["withheld"] == "few_deaths").sum()),
    }
    content.notes += directory.notes
