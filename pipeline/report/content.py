"""All that the page and the exports may show, from a year's published tables or those of `rsmr profile`.

They read nothing else, so suppression happens once.
"""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pipeline.events import DEATH, READMISSION, Event
from pipeline.measures.results import SAME_HOSPITAL_WORDS
from pipeline.measures.rules import INCLUDED, LAST_RULES, LINKING_RULES
from pipeline.notes import masked
from pipeline.report import subtraction
from pipeline.report.directory import directory_of, quarters
from pipeline.report.footnotes import Notices, without_results
from pipeline.report.hospital_figures import (
    RATE_TABLES,
    VERDICTS,
    Tables,
    division_figures,
    excess_ratios,
    funnel_limits,
    has_joint_failed,
    hospital_figures,
    in_funnel,
    public_rates,
    ratio_decimals,
)
from pipeline.report.model_figures import calibration_points, model_figures, odds_ratios
from pipeline.report.strata import strata_figures
from pipeline.report.subtraction import EARLIER
from pipeline.settings import Settings
from pipeline.stats.suppression import is_disclosive, is_small, protect_list, public_counts
from pipeline.warehouse.published import Manifest

HOSPITAL_TABLES = (*RATE_TABLES, "calibration", "coefficients", "model_terms")
COHORT_TABLES = ("cohort_flow", "risk_prevalence", "diagnosis_terms")

CATEGORIES = {
    "better": "Better",
    "no_different": "No different",
    "worse": "Worse",
    "too_few_cases": "Too few cases",
    "not_rated": "Not rated",
}
NO_STAYS = "no_stays"
STANDINGS = CATEGORIES | {NO_STAYS: "No stays"}
"""Of a hospital on one side of a comparison."""
BASES = {"joint": "Joint model", "rsmr": "CMS's RSMR", "observed_expected": "Observed over expected"}
SIMULATED = "These data are simulated. No figure describes a real hospital, place or patient."
_OWN_CLAIMS = (
    "These hospitals are scored against a saved model, from these files alone. A hospital's own claims cannot see "
    "earlier stays elsewhere, which makes its rate look worse; deaths after discharge, unless they were supplied, "
    "which makes it look better; or transfers and the patient's other stays. A run on all hospitals' claims can differ."
)
_OTHER_CLAIMS = (
    "These hospitals are scored against a saved model, from these files alone. Readmissions to other hospitals are "
    "unseen, which makes a rate look better, and so are earlier stays there, which makes it look worse."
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
    provenance: str = ""
    """How official it is."""
    counts: str = ""
    """Its outcome, as a sentence."""
    is_further: bool = False
    """Neither hospital-wide mortality as declared nor a profile, whose exports keep their released names."""
    draw: str = ""
    """That it draws stays at random, if it does."""
    overlap: str = ""
    """That neighbouring periods overlap, if they do."""
    may_be_hybrid: bool = False
    event: Event = DEATH
    is_same_hospital: bool = False
    """Its ratios are estimates without a verdict."""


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
    has_area_report: bool = False
    monitoring_link: str = ""
    is_simulated: bool = False
    notes: list[str] = field(default_factory=list)
    failed_checks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """The data-quality gate's, which every view shows."""
    earlier: pd.DataFrame | None = None
    """The ledgers of the reports that this one could be subtracted from."""
    ledgers: list[pd.DataFrame] = field(default_factory=list)
    """Its own. They hold exact counts, and are never shown."""

    @property
    def has_divisions(self) -> bool:
        return len(self.frames.get("models", ())) > 1

    @property
    def event(self) -> Event:
        return self.measure.event if self.measure else DEATH

    @property
    def bases(self) -> dict[str, str]:
        return {basis: self.event.worded(name) for basis, name in BASES.items()}

    @property
    def caveats(self) -> list[str]:
        """What every view says of how the hospitals were rated."""
        own_claims = _OWN_CLAIMS if self.nation.get("is_scored_against_reference") else ""
        if own_claims and self.measure and self.event is READMISSION:
            own_claims = SAME_HOSPITAL_WORDS if self.measure.is_same_hospital else _OTHER_CLAIMS
        return [text for text in (SIMULATED * self.is_simulated, self.nation.get("basis_note", ""), own_claims) if text]

    def add_notes(self, notes: Sequence[str]) -> None:
        self.notes = list(dict.fromkeys([*self.notes, *self._masked(notes)]))

    def add_findings(self, findings: Sequence[Mapping[str, Any]]) -> None:
        self.add_notes([finding["message"] for finding in findings if finding["severity"] == "note"])
        warnings = [finding["message"] for finding in findings if finding["severity"] != "note"]
        self.warnings = list(dict.fromkeys([*self.warnings, *self._masked(warnings)]))

    def add_manifest(self, manifest: Manifest) -> None:
        """Its notes, findings and failed checks."""
        self.add_notes(manifest["notes"])
        self.add_findings(findings := manifest.get("findings", []))
        # Only the names: what a check found may be a small count.
        failed = {name: None for name, result in manifest["checks"].items() if result != "passed"}
        self.failed_checks += [name for name in failed if name not in {finding["check"] for finding in findings}]

    def _masked(self, notes: Sequence[str]) -> list[str]:
        flow = self.frames.get("flow")
        secret = [] if flow is None else flow.loc[flow["claims"].isna(), "step"].tolist()
        self.ledgers.append(subtraction.notes_ledger(notes))
        safe = [note for note in notes if self.earlier is None or subtraction.is_repeated(note, self.earlier)]
        return [masked(note, self.suppress_up_to if note in safe else sys.maxsize, secret) for note in notes]


def add_mortality(content: Content, tables: Tables, settings: Settings, notices: Notices) -> None:
    """`tables` has hospital_ratings, `HOSPITAL_TABLES`, for claims `COHORT_TABLES`, and perhaps `EARLIER`."""
    hides_stays, limit, content.earlier = False, content.suppress_up_to, tables.get(EARLIER)
    if len(tables["hospital_ratings"]):
        if measure := content.measure:
            word = comparator_of(tables["hospital_ratings"], settings.report.comparator.strip() or measure.reference)
            content.measure = replace(measure, reference=word)
        _add_hospitals(content, tables, settings, notices.listed)
        _add_notices(content, notices)
        hides_stays = bool(pd.isna(content.nation["volume"]))
    if "cohort_flow" in tables:
        flow = _with_unrated_stays(tables["cohort_flow"], tables["division_models"]["volume"].sum())
        exact, shown = _flow_steps(flow, False, 0), _flow_steps(flow, hides_stays, limit)
        if content.earlier is not None:
            shown = subtraction.protected_flow(exact, shown, content.earlier, limit)
        content.frames["flow"] = shown
        content.ledgers.append(subtraction.flow_ledger(exact, shown))


def _add_notices(content: Content, notices: Notices) -> None:
    """Last of all, so that withholding one hospital moves no other's figure, rank or peer group."""
    frames, reasons = content.frames, notices.withheld
    frames["hospitals"] = hospitals = without_results(
        frames["hospitals"], frames["hospitals"]["hospital_id"].map(reasons)
    )
    frames["peers"].loc[hospitals["hospital_id"].isin(reasons), "Index stays"] = None
    frames |= {
        name: frames[name][~frames[name]["hospital_id"].isin(reasons)] for name in {"divisions", "strata"} & {*frames}
    }
    if len(footnotes := notices.footnotes(hospitals["hospital_id"])):
        frames["footnotes"] = footnotes
    content.nation |= _tallies(hospitals) | {"is_partial": notices.is_partial}


def _tallies(hospitals: pd.DataFrame) -> dict[str, Any]:
    return {
        "categories": {name: int((hospitals["category"] == name).sum()) for name in CATEGORIES},
        "funnel_left_out": len(hospitals) - len(in_funnel(hospitals)),
        "without_model": int((hospitals["withheld"] == "no_model").sum()),
        "rates_withheld": int((hospitals["withheld"] == "few_deaths").sum()),
        "overridden": int((hospitals["withheld"] == "override").sum()),
    }


def comparator_of(ratings: pd.DataFrame, whole: str) -> str:
    """As in `the national rate`."""
    return "typical hospital's" if ratings["is_against_typical"].any() else whole


def _add_hospitals(content: Content, tables: Tables, settings: Settings, listed: pd.DataFrame | None) -> None:
    limit, level = content.suppress_up_to, content.level
    counts = public_counts(tables["division_outcomes"], settings.report, content.earlier)
    rates = public_rates(tables, counts, settings.report)
    hospitals = hospital_figures(tables, counts, rates, level)
    if content.measure and content.event is READMISSION:
        is_estimate = content.measure.is_same_hospital
        hospitals["excess_ratio"] = excess_ratios(tables, hospitals, counts, settings.report, is_estimate)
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
    if len(tables.get("hospital_strata", ())):
        content.frames["strata"], ledger = strata_figures(tables["hospital_strata"], counts, rates, settings.report)
        content.ledgers.append(ledger)
    if len(models) > 1:
        content.frames["divisions"] = division_figures(tables, counts, rates, settings.report, level)
    if len(models) > 1 and not has_joint_failed(tables):
        pairs = tables["division_correlations"].set_index(["division", "other_division"]).sort_index()
        content.frames["correlations"] = pairs[["correlation", "lower", "upper"]].round(2).reset_index()
    content.ledgers.append(counts.ledger)
    is_beside_others = content.earlier is not None and not counts.ledger.equals(
        public_counts(tables["division_outcomes"], settings.report).ledger
    )
    if content.earlier is not None and is_beside_others:
        content.frames |= subtraction.protected_figures(content.frames, tables, counts, settings.report, level)
        content.notes.append(subtraction.subtraction_note(content.earlier, tables, counts, limit))
    methods = set(tables["hospital_rsmr"]["interval_method"])
    content.nation = {
        **counts.total.to_dict(),
        "rate": rates.comparator,
        "basis": rates.basis,
        "basis_note": tables["hospital_ratings"]["basis_note"].iloc[0],
        "is_scored_against_reference": False,
        "suppression": settings.report.suppression if limit else "off",
        "decimals": rates.decimals,
        "ratio_decimals": ratio_decimals(tables, settings.report),
        "min_cases": settings.report.min_cases,
        "interval_method": next((name for name in ("bootstrap", "delta") if name in methods), "joint"),
        "rated": int(hospitals["category"].isin(VERDICTS).sum()),
        "is_beside_others": is_beside_others,
        "about_rate": subtraction.about_rate(tables, limit) if is_beside_others else np.nan,
    }
    content.notes += directory.notes


def _with_unrated_stays(cohort_flow: pd.DataFrame, modelled: int) -> pd.DataFrame:
    """The index stays that no model saw become a last rule, so that their number is protected like any other."""
    rules = cohort_flow.sort_values("position")
    included = rules.iloc[-1:]
    if not (unrated := included["claims"].sum() - modelled):
        return rules
    rule = included.assign(
        disposition="not_rated", description="At a hospital whose data cannot support a rating", claims=unrated
    )
    return pd.concat([rules.iloc[:-1], rule, included.assign(position=included["position"] + 1, claims=modelled)])


def _flow_steps(cohort_flow: pd.DataFrame, hides_index_stays: bool, limit: int) -> pd.DataFrame:
    """Stages, and between them the rules with the claims that each removed; NaN where withheld.

    A stage's count is withheld too, if the difference from another stage would tell a withheld count.
    """
    rules = cohort_flow.sort_values("position")
    claims = np.append(rules["claims"], rules["claims"].sum())
    primary = is_small(claims, limit)
    primary[-2] |= hides_index_stays
    # The index stays are shown with the hospitals, so they cannot be a rule's complementary suppression.
    usable = claims.copy()
    usable[-2] *= primary[-2]
    withheld = protect_list(usable, primary, limit)
    shown = np.where(withheld, np.nan, claims)

    names = list(rules["disposition"])
    eligible = next(at for at, name in enumerate(names) if name in (*LAST_RULES, INCLUDED))
    stages = {names.index(LINKING_RULES[-1]) + 1: "Acute hospital stays", eligible: "Eligible stays"}
    steps = [("stage", "raw_claims", "Raw claims", shown[-1], None)]
    known_from = None if withheld[-1] else 0
    for at, rule in enumerate(rules.iloc[:-1].itertuples()):
        if stage := stages.get(at):
            spans = [slice(at, -1)] + ([] if known_from is None else [slice(known_from, at)])
            is_safe = not any(is_disclosive(claims[span], withheld[span], limit) for span in spans)
            known_from = at if is_safe else known_from
            left = claims[at:-1].sum() if is_safe else np.nan
            steps.append(("stage", stage.lower().replace(" ", "_"), stage, left, None))
        if rule.is_applied:
            steps.append(("rule", rule.disposition, rule.description, shown[at], None))
        else:
            steps.append(("not_applied", rule.disposition, rule.description, shown[at], rule.note))
    steps.append(("stage", "included", "Index stays", shown[-2], None))
    return pd.DataFrame(steps, columns=["kind", "step", "description", "claims", "note"])
