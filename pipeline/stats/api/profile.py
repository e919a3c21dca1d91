"""Every statistic of the measure, on any table of patients."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd
from pydantic import ValidationError
from scipy.special import logit

from pipeline.errors import InputError
from pipeline.settings import Settings
from pipeline.stats import variables
from pipeline.stats.api.input_gaps import supported_patients
from pipeline.stats.api.input_table import Patients
from pipeline.stats.api.roles import Roles
from pipeline.stats.compiled import serial_blas
from pipeline.stats.formula.parsing import Formula
from pipeline.stats.formula.terms import MISSING_LEVEL, Terms
from pipeline.stats.models.division import DivisionFit, fit_division
from pipeline.stats.models.fitting import all_but
from pipeline.stats.rating.bootstrap import Cohort
from pipeline.stats.rating.rates import RatingOptions, hospital_rates
from pipeline.stats.rating.strata import hospital_strata
from pipeline.stats.support.handovers import Handover
from pipeline.stats.support.judging import Criteria, sentences
from pipeline.wording import BASIS_WORDS, counted, listed

MAX_DIVISIONS = 100
SINGLE_DIVISION = "all"
_LEAST_RISK = 1e-6
"""A user's probabilities are held this far from 0 and 1 when their log odds become a covariate."""
_SETTING_OF_OPTION = {
    "method": ("model", "method"),
    "rating": ("report", "rating"),
    "min_cases": ("report", "min_cases"),
    "level": ("intervals", "level"),
    "bootstrap": ("intervals", "bootstrap_rounds"),
    "limits": ("outcomes", "limits"),
    "reference_rate": ("outcomes", "reference_rate"),
    "benchmark": ("outcomes", "benchmark"),
    "seed": ("seed",),
}
OPTIONS = tuple(_SETTING_OF_OPTION)


@dataclass(frozen=True, repr=False, eq=False)
class ProfileTables:
    """A DataFrame for each table, and the sentences that a reader of them should see."""

    hospital_ratings: pd.DataFrame
    hospital_gaps: pd.DataFrame
    hospital_rsmr: pd.DataFrame
    hospital_rsmr_joint: pd.DataFrame
    hospital_outcomes: pd.DataFrame
    hospital_strata: pd.DataFrame
    division_outcomes: pd.DataFrame
    division_smrs: pd.DataFrame
    division_models: pd.DataFrame
    division_correlations: pd.DataFrame
    sampler_diagnostics: pd.DataFrame
    model_terms: pd.DataFrame
    coefficients: pd.DataFrame
    patient_coefficients: pd.DataFrame
    coefficient_covariances: pd.DataFrame
    calibration: pd.DataFrame
    patient_risks: pd.DataFrame
    missing_values: pd.DataFrame
    rejects: pd.DataFrame
    notes: list[str]
    settings: Settings
    cohort: Cohort
    """The rows that were fitted, with the model's terms as columns."""
    terms: Terms

    def to_dict(self) -> dict[str, pd.DataFrame]:
        """The tables by name."""
        return {name: getattr(self, name) for name in TABLES}

    def headlines(self) -> list[str]:
        """The patients, the count of each verdict, and the hospitals that stand out."""
        ratings, models = self.hospital_ratings, self.division_models
        patients, deaths, first = models["volume"].sum(), models["deaths"].sum(), ratings.iloc[0]
        is_unrated = ratings["category"] == "not_rated"
        is_left_out = is_unrated & (ratings["scored"] == 0)
        hospitals = counted((~is_left_out).sum(), "hospital")
        lines = [f"{counted(patients, 'patient')} at {hospitals}; {deaths / patients:.1%} died."]
        counts = ratings["category"].value_counts()
        names = ["better", "worse", "no_different", *["too_few_cases"] * ("too_few_cases" in counts)]
        told = ", ".join(f"{counts.get(name, 0):,} {name.replace('_', ' ')}" for name in names)
        against = ", against the typical hospital" if first["is_against_typical"] else ""
        lines.append(f"Rated by {BASIS_WORDS[first['basis']]}{against}: {told}.")
        for label, rows in {
            "Better": ratings[ratings["category"] == "better"].sort_values("rate", kind="stable"),
            "Worse": ratings[ratings["category"] == "worse"].sort_values("rate", ascending=False, kind="stable"),
            "Borderline": ratings[ratings["borderline"]],
            "Not rated, and left out of these figures": ratings[is_left_out],
            "Not rated": ratings[is_unrated & ~is_left_out],
            "With a caution in hospital_ratings": ratings[(ratings["caution"] != "") & ~is_unrated],
        }.items():
            if len(rows):
                lines.append(f"  {label}: {listed(rows['hospital_id'])}")
        return lines

    def model_figures(self) -> pd.DataFrame:
        return self.division_models[["division", "volume", "deaths", "hospitals", "tau2", "c_statistic", "status"]]

    def described(self, notes: Sequence[str]) -> str:
        models = self.model_figures().to_string(index=False, float_format="{:.4f}".format)
        parts = "\n".join(self.headlines()), models, "\n".join(f"Note: {note}" for note in notes)
        return "\n\n".join(filter(None, parts))


TABLES = tuple(field.name for field in fields(ProfileTables) if field.type is pd.DataFrame)


def with_options(settings: Mapping[str, Any], options: Mapping[str, Any]) -> Settings:
    """The settings, with each of `OPTIONS` that is not None in its place."""
    try:
        values = Settings.model_validate(dict(settings)).model_dump()
        for name, (*table, key) in _SETTING_OF_OPTION.items():
            if options[name] is not None:
                (values[table[0]] if table else values)[key] = options[name]
        if options["bootstrap"] is not None:
            values["intervals"]["method"] = "bootstrap"
        return Settings.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        names = {place: name for name, place in _SETTING_OF_OPTION.items()}
        name = names.get(problem["loc"], ".".join(map(str, problem["loc"])))  # type: ignore[arg-type]
        raise InputError(f"{name} cannot be {problem['input']!r}. {problem['msg']}.") from None


def criteria_of(settings: Settings) -> Criteria:
    level, significance = settings.intervals.level, settings.outcomes.significance
    return Criteria(settings.input.accept, level, significance, settings.report.min_cases)


def profile_patients(
    patients: Patients, roles: Roles, settings: Settings, undecided: Sequence[Handover] = ()
) -> ProfileTables:
    """The steps of a pipeline year, from its risk factors on. The `undecided` pairs of hospitals are not rated."""
    frame, covariates, formula = patients.frame.copy(deep=False), roles.covariates, roles.model
    if roles.expected is not None and not formula.columns:
        covariates = [f"logit({roles.expected})"]
        formula = Formula.of_columns(covariates)
        frame[covariates[0]] = logit(frame[roles.expected].clip(_LEAST_RISK, 1 - _LEAST_RISK))
    _check_divisions(frame, roles.division)
    report = settings.report
    patients, gaps = supported_patients(
        replace(patients, frame=frame), roles, covariates, criteria_of(settings), undecided
    )
    with serial_blas():
        terms, frame = Terms.learn(formula, patients.frame)
    frames = {SINGLE_DIVISION: frame}
    if roles.division is not None:
        frames = dict(iter(frame.groupby(patients.frame[roles.division].to_numpy())))
    levels = {name: _reference_levels(rows, terms) for name, rows in frames.items()}
    cohort = Cohort(frames, roles.outcome, roles.hospital, terms.covariates, settings.model, levels, terms.offset)
    fit = fit_cohort(cohort)
    risks = fit.risks.copy(deep=False)
    risks.insert(0, "row", pd.concat([rows.index.to_series() for rows in frames.values()]).to_numpy())
    own_risks = None
    if roles.expected is not None:
        risks["risk"] = own_risks = pd.concat([rows[roles.expected] for rows in frames.values()]).to_numpy()
    options = RatingOptions(settings.intervals, settings.outcomes, report.rating, report.min_cases, settings.seed)
    rates = hospital_rates(fit, gaps, options, cohort=lambda: cohort, own_risks=own_risks)
    strata = hospital_strata(
        risks,
        patients.strata.loc[risks["row"]],
        rates.tables["hospital_outcomes"],
        level=settings.intervals.level,
        limits=settings.outcomes.limits,
    )
    return ProfileTables(
        **rates.tables,
        hospital_strata=strata,
        hospital_gaps=gaps,
        division_smrs=fit.smrs.sort_values(["hospital_id", "division"], ignore_index=True),
        division_models=fit.models,
        model_terms=fit.terms,
        coefficients=fit.coefficients,
        patient_coefficients=fit.patient_coefficients,
        coefficient_covariances=fit.covariances,
        calibration=fit.calibration,
        patient_risks=risks.sort_values("row", kind="stable", ignore_index=True),
        missing_values=patients.missing_values,
        rejects=patients.rejects,
        notes=[
            *patients.notes(),
            *(note for *_, note in sentences(gaps, settings.input.accept)),
            *_notes(roles, fit),
            *rates.notes,
        ],
        settings=settings,
        cohort=cohort,
        terms=terms,
    )


def fit_cohort(cohort: Cohort) -> DivisionFit:
    return DivisionFit.concat(
        fit_division(
            rows,
            division=name,
            outcome=cohort.outcome,
            hospital=cohort.hospital,
            covariates=cohort.covariates,
            reference_levels=cohort.reference_levels[name],
            offset=cohort.offset,
            others=all_but(cohort.frames, name),
            **cohort.model.model_dump(),
        )
        for name, rows in cohort.frames.items()
    )


def _check_divisions(frame: pd.DataFrame, division: str | None) -> None:
    if division is not None and (count := frame[division].nunique()) > MAX_DIVISIONS:
        raise InputError(
            f"Column '{division}' has {count:,} different values, and each would get its own "
            f"models. Group it into at most {MAX_DIVISIONS} divisions, or make it a covariate."
        )


def _reference_levels(frame: pd.DataFrame, terms: Terms) -> dict[str, str]:
    """The formula's, if these rows have it. Or else the first in sorted order that is not the level of empty cells."""
    references = {}
    for name in terms.covariates:
        if not variables.is_numeric(frame[name]):
            levels, chosen = variables.factorize(frame[name])[1], terms.reference_levels.get(name)
            references[name] = min(levels, key=lambda level: (level != chosen, level == MISSING_LEVEL))
    return references


def _notes(roles: Roles, fit: DivisionFit) -> Iterator[str]:
    if roles.expected is not None:
        basis = "the covariates" if roles.model.columns else "their log odds"
        yield (
            f"Observed over expected uses the probabilities in {roles.expected}. The RSMRs, c-statistics and "
            f"calibration come from models fitted on {basis}."
        )
    elif not roles.model.columns:
        yield "No covariates were given, so no rate is adjusted for risk."
    for name, note in fit.models.loc[fit.models["note"] != "", ["division", "note"]].to_numpy():
        yield note if roles.division is None else f"{name}: {note}"
