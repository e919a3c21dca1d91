"""Why a claim is in or out, and what drives a hospital's rating, in words that the terminal and the packet share."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pipeline import sql
from pipeline.errors import InputError
from pipeline.explain.readmission import admission_lines
from pipeline.linking.claims import MERGED_CLAIMS
from pipeline.measures.clinical import CLINICAL_VALUES
from pipeline.measures.cohort import CLAIM_DISPOSITIONS
from pipeline.measures.declaration import Measure, event_of, has_divisions, is_readmission
from pipeline.measures.rates import published_ratings
from pipeline.measures.results import Summary, Terms, declaration_of, outcome_words
from pipeline.measures.rules import library
from pipeline.quality.findings import CHECKS
from pipeline.report.content import BASES
from pipeline.report.hospital_figures import division_contributions
from pipeline.report.measure_words import TERM_LABELS, candidate_words, kind_words, whole_word
from pipeline.settings import MORTALITY
from pipeline.subjects import steps_of
from pipeline.warehouse import published
from pipeline.warehouse.published import Manifest
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted

Row = dict[str, Any]

_VERDICTS = {
    "better": "better than {}",
    "no_different": "no different from {}",
    "worse": "worse than {}",
    "too_few_cases": "too few cases to rate",
    "not_rated": "not rated",
}

_STAY = (
    "Stay: {admission_date} to {discharge_date}, discharge status {discharge_status}, age {age}, "
    "principal diagnosis {principal_diagnosis} (CCS {principal_ccs})"
)
SET_ASIDE_BY = {
    "void": "A bill of frequency 8 cancels a claim, and counts as none itself.",
    "final_action": "It is not flagged as the final action.",
    "frequency": "A replacement bill takes the place of the original.",
    "processed_date": "Another version was processed later.",
    "corrections": "Another version is in a file that [input] corrections ranks higher.",
}

# A hospital that lacks an element this often is worth a line: the median stands in for its patients' values.
_NOTABLE_FILL = 0.2


def measure_id_of(workspace: Workspace) -> str:
    return workspace.prefix or MORTALITY


@contextmanager
def open_year(workspace: Workspace, year: int) -> Iterator[sql.Connection]:
    """The tables of the workspace's measure. Not the linked ones: another measure may have replaced those since."""
    measure_id = measure_id_of(workspace)
    if year not in (years := published.years(workspace, measure_id)):
        others = f" Published: {', '.join(map(str, years))}." if years else ""
        command = f"rsmr run --year {year}" + f" --measure {measure_id}" * bool(workspace.prefix)
        raise InputError(f"{workspace.root}: {measure_id} year {year} is not published. Run `{command}` first.{others}")
    steps = [step for step in steps_of(workspace.root, measure_id) if step.subject == measure_id]
    tables = [table.name for step in steps for table in step.tables]
    with published.database(workspace, [*tables, MERGED_CLAIMS.name], year) as db:
        if manifest := published.manifest(workspace, measure_id, year):
            sql.set_variables(db, **declaration_of(manifest).period(year).bounds)
        if "stay_claim_id" in db.table("claims").columns:  # Format 1 has it in merged_claims alone.
            db.execute(
                "CREATE OR REPLACE TEMP VIEW merged_claims AS "
                "SELECT claim_id, stay_claim_id FROM claims WHERE stay_claim_id IS NOT NULL"
            )
        yield db


def rows(db: sql.Connection, query: str, /, **parameters: Any) -> list[Row]:
    found: list[Row] = db.sql(query, params=parameters or None).to_arrow_table().to_pylist()
    return found


def own_rows(db: sql.Connection, table: str, hospital_id: str) -> list[Row]:
    return rows(db, f"FROM {sql.identifier(table)} WHERE hospital_id = $id ORDER BY ALL", id=hospital_id)


@dataclass(frozen=True)
class Standing:
    """A hospital's rows of a year's tables. They are empty if it has no index stay."""

    hospital_id: str
    summary: Summary
    manifest: Manifest
    comparator: str
    claims: dict[str, int]
    """How many have each disposition."""
    rating: Row
    rsmr: Row
    joint: Row
    outcomes: Row

    @classmethod
    def read(cls, workspace: Workspace, db: sql.Connection, year: int, hospital_id: str) -> "Standing":
        """`db` is the open year."""
        query = "SELECT disposition, count(*) FROM claim_dispositions WHERE hospital_id = $id GROUP BY 1"
        if not (claims := dict(sql.execute(db, f"{query} ORDER BY 2 DESC, 1", id=hospital_id))):
            claim = f"candidate claim of {workspace.prefix} in the period" if workspace.prefix else "claim"
            raise InputError(f"No {claim} of {year} names the hospital {hospital_id}. Check its leading zeros.")
        manifest = published.manifest(workspace, measure_id_of(workspace), year) or {}
        db.register("ratings", published_ratings(workspace, manifest))
        tables = ("ratings", "hospital_rsmr", "hospital_rsmr_joint", "hospital_outcomes")
        own: list[Row] = [next(iter(own_rows(db, table, hospital_id)), {}) for table in tables]
        manifest["is_simulated"] = published.is_simulated(workspace, manifest)
        summary = Summary.of(manifest)
        comparator = whole_word(summary, workspace.settings.report.comparator)
        return cls(hospital_id, summary, manifest, comparator, claims, *own)

    @property
    def has_rate(self) -> bool:
        return bool(self.rating) and self.rating["rate"] is not None

    @property
    def has_ratio(self) -> bool:
        """A same-hospital estimate has one, and no rate."""
        return self.has_rate or (self.summary.is_same_hospital and self.rsmr.get("smr") is not None)

    @property
    def measure(self) -> str:
        parts = (self.summary.name, kind_words(self.summary), "simulated data" * self.manifest["is_simulated"])
        return ", ".join(filter(None, parts))

    @property
    def has_divisions(self) -> bool:
        return has_divisions(self.summary.declaration)

    @property
    def unit(self) -> str:
        """What the measure counts: a stay, unless no patient has two."""
        measure = self.summary.declaration
        return (
            "patient"
            if measure.cohort.keep == "first" or (measure.cohort.keep, measure.years) == ("one_per_year", 1)
            else "stay"
        )

    @property
    def why_bases_differ(self) -> str:
        models = (
            "CMS's RSMR draws each division to the average on its own, the joint model lets a hospital's divisions "
            "inform each other"
            if self.has_divisions
            else "CMS's RSMR draws a hospital to the average, the joint model does so while allowing for doubt about "
            "how much hospitals differ"
        )
        return f"The bases can differ. {models}, and observed over expected takes the deaths as they are."

    @property
    def interval(self) -> str:
        return f"{100 * self.manifest['settings']['intervals']['level']:g}% interval"

    @property
    def against(self) -> str:
        """What the rating compares the hospital with."""
        if self.rating["basis"] == "observed_expected" and self.manifest["settings"]["outcomes"]["reference_rate"]:
            return "the reference rate"
        return "the typical hospital" if self.rating["is_against_typical"] else f"the {self.comparator} rate"

    @property
    def rate(self) -> str:
        rating = self.rating
        return (
            f"{self._with_limits(rating['rate'], rating)}, against {rating['comparator_rate']:.2%}. "
            f"Basis: {self.summary.event.worded(BASES[rating['basis']])}."
        )

    @property
    def verdict(self) -> str:
        if not self.rating:
            return "none, since the hospital has no index stay"
        return _VERDICTS[self.rating["category"]].format(self.against)

    def _with_limits(self, rate: float, row: Row) -> str:
        """A rate with the limits in `row`, if it has any."""
        if row["lower"] is None:
            return f"{rate:.2%}"
        return f"{rate:.2%} ({self.interval} {row['lower']:.2%} to {row['upper']:.2%})"

    def other_bases(self) -> Iterator[tuple[str, str]]:
        """The name and result of each basis that the rating does not rest on."""
        results = {
            "joint": (self.joint if self.summary.has_joint_result else {}, "rsmr"),
            "rsmr": (self.rsmr, "rsmr"),
            "observed_expected": (self.outcomes, "adjusted_rate"),
        }
        for basis, (row, rate) in results.items():
            if basis != self.rating["basis"] and row.get(rate) is not None and row[rate] < 1:
                verdict = "with no interval" if row["lower"] is None else row["category"].replace("_", " ")
                borrowed = ", with the joint model's interval" * (row.get("interval_method") == "joint")
                yield BASES[basis], f"{self._with_limits(row[rate], row)}, {verdict}{borrowed}"

    def cautions(self) -> Iterator[str]:
        """What a reader of the rating must know. None of it tells of another hospital."""
        rating = self.rating
        yield from filter(None, (rating.get("caution"), rating.get("basis_note")))
        if rating.get("borderline"):
            draw = ", or another draw of stays," * (self.summary.declaration.cohort.keep == "one_per_year")
            yield f"The rating is borderline: another seed for the sampler{draw} could change it."
        if self.summary.is_scored_against_reference and not self.summary.is_same_hospital:
            yield (
                "The year was scored against a saved model. Stays at hospitals outside these claims are unseen, so "
                "comorbidities may be undercounted and transfers in may count as index stays."
            )

    def warnings(self) -> list[tuple[str, str]]:
        """The check and message of each data-quality finding above a note."""
        findings = self.manifest.get("findings", [])
        return [(finding["check"], finding["message"]) for finding in findings if finding["severity"] != "note"]

    def failed_checks(self) -> list[str]:
        """The checks of the year's models that did not pass."""
        return [name for name, result in self.manifest["checks"].items() if result != "passed" and name not in CHECKS]


@published.retried
def explain_claim(workspace: Workspace, year: int, claim_id: str) -> list[str]:
    with open_year(workspace, year) as db:
        deliveries = rows(db, sql.query_text("explain/claim"), claim_id=claim_id)
        manifest = published.manifest(workspace, measure_id_of(workspace), year) or {}
        lines = [line for delivery in deliveries for line in _delivery_lines(db, manifest, delivery)]
    if not lines:
        raise InputError(_not_found(workspace, declaration_of(manifest), year, claim_id))
    return lines


def measure_line(workspace: Workspace, year: int) -> str:
    """The name of a published measure, its period, and how official it is."""
    summary = Summary.of(published.manifest(workspace, measure_id_of(workspace), year) or {})
    return f"{summary.name}, {summary.year_words}. {summary.provenance}"


def _delivery_lines(db: sql.Connection, manifest: Manifest, delivery: Row) -> Iterator[str]:
    disposition, measure, year = delivery["disposition"], declaration_of(manifest), manifest["year"]
    shown = {name: "unknown" if value is None else value for name, value in delivery.items()}
    yield "Claim {claim_id} of hospital {hospital_id} ({source_file}, line {source_row})".format_map(shown)
    yield f"  {'IN' if disposition == 'included' else 'OUT of'} the {year} cohort: {disposition}."
    words = sql.scalar(db, "SELECT description FROM cohort_flow WHERE disposition = $name", name=disposition)
    evidence = library()[disposition].evidence if disposition in library() else ""
    yield f"  {words}. {evidence.format_map(shown)}".rstrip()
    place = {name: delivery[name] for name in ("source_file", "source_row")}
    (claim,) = rows(db, "FROM claims WHERE source_file = $source_file AND source_row = $source_row", **place)
    # A year that the first release published lacks the columns on versions.
    if "version_group" in claim:
        yield from _version_lines(db, claim, delivery)
    is_left_out = claim["invalid_reason"] or claim.get("set_aside", claim["is_duplicate"])
    if delivery["division"] is not None and not is_left_out:
        division = ", division {division}" * has_divisions(measure)
        start = " The follow-up counts from {start_date}." * (measure.outcome.start == "procedure")
        yield f"  {_STAY}{division}.{start}".format_map(shown)
        if is_readmission(measure):
            yield from admission_lines(db, delivery, measure.outcome.days)
    if disposition == "included" and delivery["risk"] is None:
        yield "  Its hospital is not rated, so the stay is in no model and no rate. Explain the hospital to see why."
    elif disposition == "included":
        yield from _risk_lines(db, delivery, manifest)


def _version_lines(db: sql.Connection, claim: Row, delivery: Row) -> Iterator[str]:
    """Why a version was set aside, and where the others are."""
    if claim["set_aside_by"]:
        yield f"  {SET_ASIDE_BY[claim['set_aside_by']]}"
    own = rows(db, "FROM claims WHERE patient_id = $id ORDER BY source_file, source_row", id=claim["patient_id"])
    others = [row for row in own if row["version_group"] and row["version_group"] == claim["version_group"]]
    others = [row for row in others if row != claim]
    for other in others:
        fate = f"Another version, {other['set_aside']}" if other["set_aside"] else "The version that stands"
        yield f"  {fate}: {_named(other)}."
    if claim["set_aside"] == "replaced" and not others:
        yield "  The version that stands was discharged outside the year, its look-back and its follow-up."
    if claim["set_aside"] is None and delivery["disposition"] == "ambiguous_version":
        if delivery["is_unsettled"]:
            rivals = "; ".join(_named(row) for row in own if row["set_aside"] == "ambiguous_version")
            yield f"  The stay depends on which of these versions is right: {rivals}."
        else:
            yield "  The dates of death run from {death_date} to {latest_death_date}.".format_map(delivery)
    if delivery["disposition"] == "ambiguous_version":
        yield "  Name the file that corrects the others in [input] corrections."


def _named(claim: Row) -> str:
    return "claim {claim_id} ({source_file}, line {source_row}), discharged {discharge_date}".format_map(claim)


def _risk_lines(db: sql.Connection, stay: Row, manifest: Manifest) -> Iterator[str]:
    (factors,) = rows(db, "FROM risk_factors WHERE claim_id = $claim_id", claim_id=stay["claim_id"])
    groups = [group["label"] for group in rows(db, "FROM risk_prevalence") if factors[group["risk_group"]]]
    terms, covariates = declaration_of(manifest).model.terms, Terms(**manifest["facts"]).covariates
    if {"risk_groups", "elixhauser"} & {*terms}:
        yield f"  Comorbidities: {'; '.join(sorted(groups)) or 'none'}."
    others = [name for name in covariates if name in ("male", *terms) and name not in ("age", "diagnosis")]
    if others:
        yield f"  Other terms: {'; '.join(f'{TERM_LABELS.get(name, name)} = {factors[name]}' for name in others)}."
    measured = rows(db, "FROM clinical_values WHERE claim_id = $claim_id", claim_id=stay["claim_id"])
    values = [
        f"{name} {factors[name]:.4g}{'' if measured and measured[0][name] is not None else ' (filled)'}"
        for name in CLINICAL_VALUES.names[1:]
        if name in factors
    ]
    if values:
        yield f"  Clinical values: {', '.join(values)}."
    event = event_of(declaration_of(manifest))
    fate = event.worded("The patient died." if stay["died"] else "The patient survived.")
    yield f"  Predicted {outcome_words(manifest['facts']['outcome'], event)}: {stay['risk']:.1%}. {fate}"


def _not_found(workspace: Workspace, measure: Measure, year: int, claim_id: str) -> str:
    period, candidates = measure.period(year), candidate_words(measure)
    missing = f"No claim with this identifier was discharged from {period.start} to {period.end}"
    missing += f" and is a candidate of {measure.id}, which takes {candidates}." if candidates else "."
    for other in published.years(workspace, measure_id_of(workspace)):
        with published.database(workspace, [CLAIM_DISPOSITIONS.name], other) as db:
            if rows(
                db, "FROM claim_dispositions WHERE $id IN (claim_id, delivered_id(claim_id, patient_id))", id=claim_id
            ):
                return f"{missing} It belongs to another year: use --year {other}."
    return f"{missing} Check its leading zeros, and the rejects table for rows that could not be read."


@published.retried
def explain_hospital(workspace: Workspace, year: int, hospital_id: str) -> list[str]:
    with open_year(workspace, year) as db:
        standing = Standing.read(workspace, db, year, hospital_id)
        lines = [f"Hospital {hospital_id}, {standing.summary.year_words}: {standing.measure}", *_rating_lines(standing)]
        if standing.has_rate:
            lines += map(
                standing.summary.event.worded, ["", *_basis_lines(standing), "", *_division_lines(db, standing)]
            )
        listed = ", ".join(f"{disposition} {count:,}" for disposition, count in standing.claims.items())
        noun = "candidate claim" if standing.summary.declaration.cohort.include else "claim"
        claims = f"Its {counted(sum(standing.claims.values()), noun)}: {listed}."
        return [*lines, "", claims, *_fill_lines(db, hospital_id), standing.summary.provenance]


def _rating_lines(standing: Standing) -> Iterator[str]:
    rating, outcomes = standing.rating, standing.outcomes
    yield f"  Rating: {standing.verdict}."
    if standing.has_rate:
        yield f"  Rate {standing.rate}"
        yield standing.summary.event.worded(
            f"  {rating['observed']:,} of {counted(rating['volume'], standing.unit)} "
            f"{'died' if standing.unit == 'patient' else 'ended in death'}, and "
            f"{outcomes['expected']:,.1f} were expected to (exact one-sided p = {outcomes['p_value']:.2g})."
        )
    elif standing.has_ratio:
        yield (
            f"  Same-hospital estimate of the excess readmission ratio: {standing.rsmr['smr']:.4f}. These claims show "
            f"{counted(rating['observed'], 'readmission')} after {counted(rating['volume'], 'index stay')}."
        )
    yield from (f"  Caution: {caution}" for caution in standing.cautions())
    yield from (f"  Warning, {check}: {message}" for check, message in standing.warnings())
    if failed := standing.failed_checks():
        yield f"  Checks that failed: {', '.join(failed)}."


def _basis_lines(standing: Standing) -> Iterator[str]:
    yield "Other bases, which are not the rating:"
    yield from (f"  {basis}: {result}." for basis, result in standing.other_bases())
    yield standing.why_bases_differ


def _division_lines(db: sql.Connection, standing: Standing) -> Iterator[str]:
    score, cells = standing.rsmr, own_rows(db, "division_smrs", standing.hospital_id)
    if cells:
        rsmr = "left out, at 100% or more" if score["rsmr"] is None else f"{score['rsmr']:.2%}"
        yield (
            f"RSMR {rsmr} = SMR {score['smr']:.3f} x {standing.comparator} rate "
            f"{standing.summary.national_rate:.2%}. Reliability {score['reliability']:.2f}: the lower "
            "it is, the more the SMR is drawn to 1."
        )
    if not standing.has_divisions:
        for cell in cells:
            yield (
                f"The SMR is {cell['predicted']:,.1f} deaths predicted at this hospital, over {cell['expected']:,.1f} "
                "expected at an average one."
            )
        return
    if cells:
        yield "Divisions, strongest push first. The pushes multiply to the SMR. Expected is at an average hospital."
        events = f"  {standing.summary.event.worded('deaths')}"
        yield f"  {'division':<29}{'stays':>8}{events}{'expected':>10}{'SMR':>7}{'weight':>8}{'push':>8}"
        for cell in division_contributions(pd.DataFrame(cells)).itertuples():
            yield (
                f"  {cell.division:<29}{cell.volume:>8,}{cell.observed:>{len(events)},}{cell.expected:>10,.1f}"
                f"{cell.smr:>7.3f}{cell.weight:>8.1%}{math.expm1(cell.contribution):>+8.2%}"
            )
    if unscored := score["volume"] - sum(cell["volume"] for cell in cells):
        yield f"Stays in divisions without a model, which do not move the SMR: {unscored:,}."


def _fill_lines(db: sql.Connection, hospital_id: str) -> Iterator[str]:
    elements = own_rows(db, "clinical_completeness", hospital_id)
    often = [f"{row['element']} {row['filled_share']:.0%}" for row in elements if row["filled_share"] > _NOTABLE_FILL]
    if often:
        yield f"Clinical values often missing: {', '.join(often)}."
