"""A release's technical appendix. Every figure about patients comes from the report's own, suppressed content."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.measures.results import IN_HOSPITAL, Summary
from pipeline.report.content import CATEGORIES, Content
from pipeline.report.hospital_figures import Tables
from pipeline.report.measure_words import keep_words
from pipeline.report.page import rendered
from pipeline.settings import Settings

APPENDIX = "appendix.html"
_METHODS = {
    "rspl": "residual pseudo-likelihood, as CMS fits it",
    "laplace": "maximum likelihood with Laplace's approximation",
    "quadrature": "maximum likelihood with adaptive quadrature",
}
_WHY_UNRATED = {
    "too_few_cases": "Too few scored stays.",
    "no_model": "No model could be fitted to the patients.",
}
_OF_METHOD = ("cohort", "model", "intervals", "outcomes")
_LEAST_EVENTS = 100


@dataclass(frozen=True)
class Background:
    """What the appendix needs beside the report's content."""

    settings: Mapping[str, Any]
    """As they were used, by table."""
    tables: Tables
    """calibration and coefficients."""
    files: Sequence[str]
    seed: int
    earlier: Sequence[str]
    """The stamps of the earlier releases."""
    summary: Summary | None = None
    """A profile has none."""


def appendix_html(content: Content, background: Background) -> str:
    frames, summary, settings = content.frames, background.summary, background.settings
    footnotes = frames.get("footnotes", pd.DataFrame(columns=["hospital_id", "code", "text", "is_override"]))
    return rendered(
        "appendix.html",
        (),
        content.event,
        title=f"Technical appendix: {content.title}",
        facts={},
        data={},
        content=content,
        measure=content.measure,
        nation={name: None if value != value else value for name, value in content.nation.items()},
        background=background,
        settings=settings,
        draw=summary and keep_words(summary.declaration),
        method=_METHODS[settings.get("model", {}).get("method", Settings().model.method)],
        bases=content.bases,
        categories=CATEGORIES,
        level=f"{100 * content.level:g}%",
        flow=frames.get("flow", pd.DataFrame()),
        models=_models(content, background.tables) if content.nation else pd.DataFrame(),
        departures=list(_departures(content, background)),
        unrated=_unrated(frames["hospitals"]) if content.nation else {},
        footnotes=footnotes,
        terms=_terms(content, background.tables) if content.nation else pd.DataFrame(),
    )


def _models(content: Content, tables: Tables) -> pd.DataFrame:
    """With the intercept where the counts are shown, and the share of events in other tenths of risk than predicted.

    That share is in whole percents, and needs so many events that one patient moves it by less.
    """
    models, tenths = content.frames["models"].set_index("division"), tables["calibration"]
    sums = (
        tenths.assign(gap=(tenths["observed"] - tenths["expected"]).abs())
        .groupby("division")[["gap", "observed"]]
        .sum()
    )
    misplaced = (sums["gap"] / 2 / sums["observed"].where(sums["observed"] >= _LEAST_EVENTS)).round(2)
    intercepts = tables["coefficients"].query("term == 'intercept'").set_index("division")["estimate"].round(3)
    return models.assign(
        misplaced=misplaced.reindex(models.index).where(models["c_statistic"].notna()),
        intercept=intercepts.reindex(models.index).where(models["observed"].notna()),
    ).reset_index()


def _terms(content: Content, tables: Tables) -> pd.DataFrame:
    """The odds ratios with their coefficients as text, in fewer digits where the model's counts are withheld."""
    terms = content.frames["odds_ratios"].merge(tables["coefficients"][["division", "term", "estimate"]])
    exact = content.frames["models"].dropna(subset="observed")["division"]
    decimals = 1 + 2 * terms["division"].isin(exact) + (terms["estimate"].abs() < 0.1)
    return terms.assign(estimate=[f"{value:z.{n}f}" for value, n in zip(terms["estimate"], decimals, strict=True)])


def _departures(content: Content, background: Background) -> Iterator[str]:
    summary, nation = background.summary, content.nation
    if not summary:
        yield "This is no official measure. Its publisher chose the patients, the outcome and the risk factors."
    else:
        yield summary.provenance
        if summary.outcome == IN_HOSPITAL and summary.declaration.outcome.place != "hospital":
            yield "The files hold nothing after discharge, so the outcome is counted in hospital only."
        if "clinical" in summary.declaration.model.terms and summary.measure != "hybrid":
            yield "No clinical values were used, so this is the claims-only form of a hybrid measure."
        if summary.is_same_hospital:
            yield "One hospital's claims show only the returns to that hospital, so no hospital is rated."
        if summary.is_partial:
            yield "The files cover only a part of the measure's period."
        if summary.is_scored_against_reference:
            yield "The hospitals are scored against a saved model, and none was fitted to these data."
        for step in content.frames["flow"].query("kind == 'not_applied'").itertuples():
            yield f"The rule “{step.description}” is not applied: {step.note}."
    if nation and nation["basis"] != "rsmr":
        method = content.bases[nation["basis"]]
        yield f"The rating's method is “{method}”. CMS rates by its own formula, with bootstrap limits."
    for table in _OF_METHOD[not summary :]:
        usual = Settings().model_dump(mode="json")[table]
        for key, value in background.settings.get(table, {}).items():
            if value != usual.get(key) and (key, value) not in _declared(summary):
                default = "" if usual.get(key) is None else f", where the default is {usual[key]}"
                yield f"The setting [{table}] {key} is {value}{default}."


def _declared(summary: Summary | None) -> list[tuple[str, Any]]:
    """The settings that the measure's own declaration gives."""
    if not summary:
        return []
    rules = [rule.resolved() for rule in summary.declaration.cohort.exclude]
    of_rules = [(key, rule.parameters[name]) for rule in rules for name, key in rule.settings.items()]
    return [*of_rules, ("min_diagnosis_patients", summary.declaration.model.min_diagnosis_patients)]


def _unrated(hospitals: pd.DataFrame) -> dict[str, list[str]]:
    """The hospitals, by cause. Overrides have a section of their own."""
    rows = hospitals[hospitals["withheld"].isin(["not_rated", *_WHY_UNRATED])]
    causes = rows["withheld"].map(_WHY_UNRATED).fillna(rows["caution"])
    names = np.where(rows["name"].isna(), rows["hospital_id"], rows["name"] + " (" + rows["hospital_id"] + ")")
    return dict(pd.Series(names, rows.index).groupby(causes).agg(list))
