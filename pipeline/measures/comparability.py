"""What a year's files support, and whether that is what a saved model's files supported."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Self

from scipy.special import bdtr

from pipeline import sql
from pipeline.engine.step import Finding, Result, StepContext
from pipeline.linking.claims import Linkage
from pipeline.measures.declaration import is_readmission, looks_back, measure_of
from pipeline.measures.reference_model import ReferenceModel
from pipeline.measures.results import IN_HOSPITAL, Coverage, FilesSupported
from pipeline.measures.rules import library
from pipeline.notes import Note, Other, Share
from pipeline.quality.findings import exceeds

_CHANCE = 1e-3
"""Looser than the gate's, since one small hospital's files must show their faults too."""
_LEAST_SHARE = 0.05
"""A model whose files had none of something does not suit files that have more than this."""
_MONTHS_SHORT = 4
"""So many missing months take about 5% from the average stay's look-back."""
_LEAST_REMOVED = 0.005
_RULES = {name: rule for name, rule in library().items() if rule.remedy}


@dataclass(frozen=True)
class _Datum:
    words: str
    remedy: str
    least: float
    """The part of the model's share that the files must reach. It is low where hospitals' patients differ."""
    presumed: float
    """For a model of the first release, which kept no record: a low figure for whole files."""


_DATA = {
    "poa": _Datum("stays with secondary diagnoses have one flagged present on admission", "the flags", 0.5, 0.5),
    "secondary_diagnoses": _Datum("stays have a secondary diagnosis", "the secondary diagnoses", 0.25, 0.1),
    "look_back": _Datum(
        "stays follow one that ended before the year began", "the claims of the 12 months before", 0.25, 0.1
    ),
    "deaths_after_discharge": _Datum("deaths fall after discharge", "the deaths after discharge", 0.5, 0.4),
    "readmissions_elsewhere": _Datum("readmissions are to another hospital", "the other hospitals' claims", 0.5, 0.1),
}
_ELEMENT = _Datum("stays have a value of {}", "the values to raw/clinical", 0.5, 0.8)


class Files(Result):
    """What the year's own files show."""

    counts: dict[str, tuple[int, int]]
    """The part and whole of each of `_DATA`, and of each clinical element in the models."""
    look_back_months: int
    has_poa: bool
    has_procedures: bool
    claims_by_diagnoses: dict[int, int]
    """How many claims have each number of secondary diagnoses."""
    removed: dict[str, float]
    """The share of claims that each applied rule removes."""

    @classmethod
    def of(cls, context: StepContext, elements: Collection[str]) -> Self:
        """Of the hospitals that are rated. If none is, what all of them lack is the likely cause."""
        db, coverage, support = context.db, context.result(Coverage), context.result(Linkage).support
        start, prefix = coverage.period_start, "" if sql.scalar(db, "SELECT count(*) FROM cohort") else "whole_"
        for name in ("cohort", "claims"):
            db.execute(f"CREATE TEMP VIEW judged_{name} AS FROM {prefix}{name}")
        found = sql.row(db, "measures/supported", start=start)
        counts = dict(zip(_DATA, zip(found[::2], found[1::2], strict=True), strict=False))
        if (counts_returns := is_readmission(measure_of(context))) or coverage.outcome == IN_HOSPITAL:
            del counts["deaths_after_discharge"]
        if counts_returns and not coverage.is_same_hospital:
            readmitted = "FROM stays SEMI JOIN (FROM judged_cohort WHERE died = 1) USING (claim_id)"
            elsewhere = sql.execute(db, f"SELECT count(*) FILTER (is_readmitted_elsewhere), count(*) {readmitted}")
            counts["readmissions_elsewhere"] = elsewhere[0]
        stays = counts["look_back"][1]
        if not (has_look_back := looks_back(measure_of(context))):
            del counts["look_back"]
        if elements:
            values = db.sql("SELECT count(COLUMNS(*)) FROM clinical_values SEMI JOIN judged_cohort USING (claim_id)")
            known = dict(zip(values.columns, values.fetchall()[0], strict=True))
            counts |= {name: (known[name], stays) for name in elements}
        first = min((month for month, claims in support.claims_by_month.items() if claims), default=start)
        removed = db.sql("SELECT disposition, claims / sum(claims) OVER () FROM cohort_flow QUALIFY is_applied")
        by_diagnoses = db.sql(
            "SELECT secondary_count, count(*) FROM whole_claims "
            "WHERE is_candidate AND set_aside IS NULL AND invalid_reason IS NULL GROUP BY 1 ORDER BY 1"
        )
        months = 12 * (start.year - first.year) + start.month - first.month
        return cls(
            counts=counts,
            look_back_months=min(max(months, 0), 12) * (support.links_stays and has_look_back),
            has_poa=support.has_poa,
            has_procedures=support.has_procedures,
            claims_by_diagnoses=dict(by_diagnoses.fetchall()),
            removed=dict(sorted(removed.fetchall())),
        )

    def public(self, small_count: int) -> FilesSupported:
        """No share in it tells a count up to `small_count`."""
        shares = {
            name: 1.0 if 0 < count > total - small_count - 1 else round(count / total, 2)
            for name, (count, total) in self.counts.items()
            if total and not 0 < count <= small_count
        }
        claims, beyond, usual = sum(self.claims_by_diagnoses.values()), 0, 0
        for number, count in sorted(self.claims_by_diagnoses.items(), reverse=True):
            if (beyond := beyond + count) > max(claims / 10, small_count):
                usual = number
                break
        return FilesSupported(
            shares=shares,
            look_back_months=self.look_back_months,
            secondary_diagnoses=usual,
            has_procedures=self.has_procedures,
            rules={rule: self.removed[rule] >= _LEAST_REMOVED for rule in _RULES if rule in self.removed},
        )


def losses(before: FilesSupported, after: FilesSupported) -> Iterator[str]:
    """What a year's files supported, and no longer do."""
    if before.look_back_months - after.look_back_months >= _MONTHS_SHORT:
        yield f"Its look-back would shrink from {before.look_back_months} months to {after.look_back_months}."
    for name, share in before.shares.items():
        datum = _DATA.get(name, _ELEMENT)
        if share >= _LEAST_SHARE and after.shares.get(name, share) < datum.least * share:
            yield f"Far fewer of the {datum.words.format(name)} than before."
    if before.has_procedures and not after.has_procedures:
        yield "Its claims no longer have procedures."


def findings(context: StepContext, files: Files, reference: ReferenceModel) -> Iterator[Finding]:
    name, fitted = str(context.settings.reference_model), reference.risk_factors.supported
    model = "the model's files" if fitted else "whole files, which this earlier release's model is taken to have had"
    remedy = "use a model fitted on files like these" if fitted else "export the model again with this release"
    skipped = context.settings.cohort.skip_rules
    for own, theirs, change in differences(files, fitted or _presumed(reference), skipped):
        message = Note("{}: {}, against {} in {}. {}, or {}.", name, own, theirs, model, change, remedy)
        yield Finding("saved_model_support", "error", message, name)


def differences(files: Files, fitted: FilesSupported, skipped: tuple[str, ...] = ()) -> Iterator[tuple[str, str, str]]:
    """What the files have, what the model's had, and what would make them alike."""
    is_short = fitted.look_back_months - files.look_back_months >= _MONTHS_SHORT
    if is_short and fitted.shares.get("look_back", 0) * files.counts["look_back"][1] >= 1:
        own = Note("the claims begin {} before the year", Other(files.look_back_months, "month"))
        yield own, Other(fitted.look_back_months), f"Add {_DATA['look_back'].remedy}"
    for name, (count, total) in files.counts.items():
        datum, share = _DATA.get(name, _ELEMENT), fitted.shares.get(name)
        if share is None or not total or (is_short and name == "look_back"):
            continue
        own = Note("{} of the {}", Share(count, total), datum.words.format(name))
        is_absent = not count and (name not in _DATA or (name == "poa" and not files.has_poa))
        if count < datum.least * share * total and (is_absent or bdtr(count, total, share) < _CHANCE):
            yield own, Note("{}%", Other(round(100 * share))), f"Add {datum.remedy}"
        elif not share and exceeds(count, total, _LEAST_SHARE):
            yield own, "none", f"Remove {datum.remedy}"
    # A file with too few columns for diagnoses has many claims that fill them all.
    most, claims = max(files.claims_by_diagnoses, default=0), sum(files.claims_by_diagnoses.values())
    if 0 < most < fitted.secondary_diagnoses and files.claims_by_diagnoses[most] >= max(10, claims * _LEAST_SHARE):
        own = Note("no claim has more secondary diagnoses than {}", Other(most))
        yield own, Note("{} or more on a tenth of those", Other(fitted.secondary_diagnoses)), "Export all diagnoses"
    if fitted.has_procedures and not files.has_procedures:
        yield "no claim has a procedure", "some", "Add the procedures"
    elif fitted.has_procedures is False and files.has_procedures:
        yield "claims have procedures", "none", "Remove the procedures"
    for name, rule in _RULES.items():
        if fitted.rules.get(name) and name not in (*files.removed, *skipped):
            yield f"the rule {name} cannot be applied", "its being applied", rule.remedy
        elif name not in fitted.rules and rule.is_optional and files.removed.get(name, 0) >= _LEAST_REMOVED:
            yield f"the rule {name} removes claims", "its not being applied", f"Add {name} to [cohort] skip_rules"


def _presumed(reference: ReferenceModel) -> FilesSupported:
    """The terms that a model could estimate show how deeply its claims were coded."""
    fitted = reference.risk_factors
    estimated = {term.covariate for division in reference.saved.divisions.values() for term in division.estimated()}
    groups = [
        name
        for name in estimated.intersection(fitted.covariates) - {"age", "diagnosis"}
        if name.removesuffix("_above_knot") not in fitted.fill_values
    ]
    return FilesSupported(
        shares={name: datum.presumed for name, datum in _DATA.items()}
        | dict.fromkeys(fitted.fill_values, _ELEMENT.presumed),
        look_back_months=12,
        secondary_diagnoses=len(groups) // 2,
        has_procedures=any(not term.division.startswith("nonsurgical") for term in fitted.diagnosis_terms) or None,
        rules=dict.fromkeys(_RULES, False) | {"transfer_in": True, "hospice": len(groups) >= 10},
    )
