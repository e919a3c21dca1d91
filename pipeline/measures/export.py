"""Saving a fitted year as one JSON file, which other users score their own claims against."""

import json
from pathlib import Path

import pandas as pd

from pipeline.engine.step import StepContext
from pipeline.measures.comparability import Files
from pipeline.measures.declaration import event_of, measure_of
from pipeline.measures.gaps import Norms
from pipeline.measures.models import stored_fit
from pipeline.measures.rates import DIVISION_OUTCOMES
from pipeline.measures.reference_model import RARE_TERM, REFERENCE_FILE, RiskFactors, cohort_settings, definition
from pipeline.measures.results import Coverage, History, National, Supported, Terms, Totals
from pipeline.measures.risk_factors import DIAGNOSIS_TERMS
from pipeline.measures.rule_tables import fixed_rules, table_names
from pipeline.reference.tables import CODE_LISTS, content_hash
from pipeline.stats.models.saved import export_model
from pipeline.stats.support.shares import public_norms
from pipeline.stats.suppression import public_counts
from pipeline.warehouse.simulated import has_simulated_claims


def save_model(context: StepContext) -> None:
    """With no figure that the report withholds, since the file is made to be sent to others."""
    report, totals, terms = context.settings.report, context.result(Totals), context.result(Terms)
    supported = context.result(Files).public(report.suppress_up_to)
    context.give(Supported(supported=supported))
    if totals.is_scored_against_reference:
        return
    counts = public_counts(context.frame(DIVISION_OUTCOMES), report)
    if pd.isna(counts.total["observed"]):
        told = "No model is saved for this year: its rate would tell a small count of deaths."
        context.notes.append(event_of(measure_of(context)).worded(told))
        return
    measure = measure_of(context)
    rules = fixed_rules(context, table_names(measure))
    if measure.cohort.lists:
        rules[Path(measure.cohort.lists).stem] = context.files[CODE_LISTS]
    risk_factors = RiskFactors(
        year=context.year,
        measure_id=measure.id,
        definition=definition(context),
        outcome=context.result(Coverage).outcome,
        history=context.result(History).history,
        covariates=terms.covariates,
        fill_values=terms.fill_values,
        diagnosis_terms=_public_terms(context).to_dict("records"),
        rule_tables=dict(context.db.sql("SELECT name, sha256 FROM rule_tables ORDER BY name").fetchall()),
        rule_contents={name: content_hash(name, file) for name, file in sorted(rules.items())},
        cohort_settings=cohort_settings(context),
        supported=supported,
        norms=public_norms(context.result(Norms).norms, report.suppress_up_to),
        is_simulated=has_simulated_claims(context.workspace.root),
    )
    model = export_model(
        stored_fit(context),
        totals.national_rate,
        context.result(National).intervals,
        risk_factors.model_dump(mode="json"),
        set(counts.divisions.index[counts.divisions["observed"].isna()]),
        report.suppress_up_to,
    )
    (context.folder / REFERENCE_FILE).write_text(json.dumps(model, indent=1) + "\n", encoding="utf-8")


def _public_terms(context: StepContext) -> pd.DataFrame:
    """A category of a few stays would tell of its patients, and its term whether they died."""
    terms = context.frame(DIAGNOSIS_TERMS)
    terms.loc[terms["diagnosis"] == RARE_TERM, ["diagnosis_category", "label"]] = RARE_TERM
    return terms.drop_duplicates() if "diagnosis" in context.result(Terms).covariates else terms.iloc[:0]
