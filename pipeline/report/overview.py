"""Several measures of a year side by side, hospital by hospital. It shows no count of patients, and adds nothing up."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pipeline.measures.results import Summary
from pipeline.report.content import BASES, CATEGORIES, SIMULATED, comparator_of
from pipeline.report.directory import directory_of, listed_hospitals
from pipeline.report.measure_words import kind_words, outcome_sentence, whole_word
from pipeline.report.page import json_columns, rendered
from pipeline.report.year_content import year_rates
from pipeline.warehouse import published
from pipeline.warehouse.published import Manifest
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import span_words

FIGURES = ["rate", "lower", "upper"]
_CELL = ["category", *FIGURES, "borderline", "has_caution"]


@dataclass(frozen=True)
class Column:
    """A measure's year, as its own report shows it."""

    summary: Summary
    hospitals: pd.DataFrame
    """By hospital_id: category, rate, lower, upper, borderline and has_caution. NaN where withheld."""
    comparator: str
    """As in `the national rate of 11.9%`."""
    basis: str
    decimals: int
    level: float
    has_warnings: bool
    is_simulated: bool

    @classmethod
    def read(cls, workspace: Workspace, manifest: Manifest, released: pd.DataFrame | None = None) -> "Column":
        """`workspace` has the measure's prefix, and the suppression to apply."""
        summary, ratings, rates = Summary.of(manifest), *year_rates(workspace, manifest, released)
        hospitals, comparator = pd.DataFrame(columns=_CELL, index=pd.Index([], dtype="str", name="hospital_id")), ""
        if rates:
            hospitals = rates.hospitals.assign(has_caution=rates.hospitals["caution"] != "")[_CELL]
            comparator = f"the {comparator_of(ratings, whole_word(summary, workspace.settings.report.comparator))} rate"
            comparator += f" of {rates.comparator:.{rates.decimals - 2}%}" * bool(pd.notna(rates.comparator))
        warnings = [finding for finding in manifest.get("findings", []) if finding["severity"] != "note"]
        has_caveats = summary.is_scored_against_reference or (ratings["basis_note"] != "").any()
        return cls(
            summary,
            hospitals,
            comparator,
            summary.event.worded(BASES[rates.basis]) if rates else "",
            rates.decimals if rates else 3,
            manifest["settings"]["intervals"]["level"],
            has_warnings=bool(warnings or has_caveats or {*manifest["checks"].values()} - {"passed"}),
            is_simulated=published.is_simulated(workspace, manifest),
        )

    @property
    def id(self) -> str:
        return self.summary.declaration.id

    @property
    def period(self) -> str:
        return span_words(self.summary.period_start, self.summary.period_end) + " only" * self.summary.is_partial

    @property
    def status(self) -> str:
        """How official it is, in brief."""
        provenance = self.summary.provenance
        first = re.split(r"(?<=\.) (?=[A-Z])", provenance)[0]
        return first + " Its rules are partly model-labelled." * ("model-labelled" in provenance.removeprefix(first))

    @property
    def outcome(self) -> str:
        return outcome_sentence(self.summary)


def overview_html(
    workspace: Workspace, year: int, columns: Sequence[Column], links: Mapping[str, str], absent: list[str], stamp: str
) -> str:
    """`links` has each measure's page, and `absent` a sentence on each measure that has no column."""
    title = f"All measures, {year}"
    return side_by_side_html(workspace, title, columns, links=links, warnings=absent, stamp=stamp)


def side_by_side_html(
    workspace: Workspace,
    title: str,
    columns: Sequence[Column],
    links: Mapping[str, str],
    warnings: Sequence[str],
    stamp: str = "",
    comparison: Mapping[str, Any] | None = None,
) -> str:
    settings = workspace.settings.report
    ids = pd.Series(sorted({name for column in columns for name in column.hospitals.index}), dtype="str")
    details = directory_of(listed_hospitals(workspace), ids).details[["name", "city", "state"]]
    is_simulated = any(column.is_simulated for column in columns)
    is_all_simulated = is_simulated and all(column.is_simulated for column in columns)
    provenances = list(dict.fromkeys(column.summary.provenance for column in columns))
    measures = [
        {
            "id": column.id,
            "name": column.summary.name + " (simulated data)" * (column.is_simulated and not is_all_simulated),
            "outcome": " ".join(filter(None, (column.outcome, kind_words(column.summary).capitalize()))).rstrip("."),
            "period": column.period,
            "status": column.status,
            "note": provenances.index(column.summary.provenance) + 1,
            "comparator": column.comparator,
            "basis": column.basis,
            "level": f"{100 * column.level:g}%",
            "decimals": column.decimals,
            "has_warnings": column.has_warnings,
            "link": links.get(column.id),
        }
        for column in columns
    ]
    return rendered(
        "overview.html",
        ("elements", "table", "search", "print", "overview"),
        title=": ".join(filter(None, (settings.title.strip(), title))) + " (simulated data)" * is_all_simulated,
        measures=measures,
        provenances=provenances,
        warnings=[*warnings, *[SIMULATED] * is_all_simulated],
        limit=settings.suppress_up_to,
        categories=CATEGORIES,
        stamp=stamp,
        comparison=comparison,
        facts={"categoryNames": CATEGORIES, "measures": measures, "isComparison": comparison is not None},
        data={
            "hospitals": json_columns(details.assign(hospital_id=ids)),
            **{f"of_{column.id}": json_columns(column.hospitals.reindex(ids)) for column in columns},
        },
    )
