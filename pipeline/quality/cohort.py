"""Whether a cohort is plausible: in itself, month by month, beside an earlier year's, and hospital by hospital."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from scipy.special import bdtr

from pipeline.engine.step import Finding, Severity
from pipeline.events import DEATH, READMISSION, Event
from pipeline.ingest.selection import Selection
from pipeline.notes import Count, Note, Other, Share, about, joined
from pipeline.quality.findings import CHANCE, exceeds, in_file
from pipeline.quality.months import busiest_file, is_lower, runs, shortfall, spans, worst
from pipeline.stats.support.judging import sentences
from pipeline.wording import listed

_SHIFT, _TIMES = 0.15, 2
_DRIFT = 0.25
_IMPLAUSIBLE = {
    DEATH: (
        "implausible_mortality",
        0.35,
        "the dates of death, the discharge statuses, and that identifiers match between the files",
    ),
    READMISSION: ("implausible_readmissions", 0.6, "the dates, and that each identifier names one patient"),
}
"""The check, the highest plausible rate, and what to check."""
_SHORT_MONTHS = 0.5
_STAYS_WITH_A_DEATH = 300
_INDEX = ("included",)
_CODED = {"comorbidities": "comorbidities", "poa": "present-on-admission flags", "surgeries": "major procedures"}

_SHORT_AT_A_HOSPITAL = 0.25
_LEAST_HOSPITALS = 3


def exclusion_shares(months: pd.DataFrame, limits: Mapping[str, float], selection: Selection) -> Iterator[Finding]:
    """`months` counts claims by month and disposition; `limits` gives the most that each may take of them."""
    claims = months.sum(axis=1)
    for rule in (rule for rule in limits if rule in months):
        count, total = int(months[rule].sum()), int(claims.sum())
        run = worst(
            run for run in runs(months[rule], claims) if run.rate > run.other_rate + _SHIFT and run.is_above(_TIMES)
        )
        if exceeds(count, total, limits[rule]):
            first, last = (claims.index[at].start_time.date() for at in (0, -1))
            told = Note("of the year, and over {}% is implausible", Other(round(100 * limits[rule])))
        elif run:
            first, last, count, total = run.first, run.last, round(run.count), round(run.base)
            elsewhere = Share(run.other_count, run.other_base, dispositions=[rule])
            told = Note("of {}, against {} in the other months", run.words, elsewhere)
        else:
            continue
        problem = Note(
            "the rule {} removes {} of the {} {}. Check the columns and files that this rule reads.",
            rule,
            Share(count, total, dispositions=[rule]),
            Count(total, "claim", dispositions=["raw_claims"]),
            told,
        )
        yield in_file("exclusion_shares", busiest_file(selection, first, last), problem, count, total)


def implausible_rate(stays: int, events: int, event: Event) -> Iterator[Finding]:
    check, most, remedy = _IMPLAUSIBLE[event]
    if exceeds(events, stays, most) or (not events and stays >= _STAYS_WITH_A_DEATH):
        problem = Note(
            event.worded("{} of {} end in death, which is implausible. Check {}."),
            Count(events, of=stays, dispositions=_INDEX),
            Count(stays, "index stay", dispositions=_INDEX),
            remedy,
        )
        yield in_file(check, None, problem, events, stays)


def coding_gaps(months: pd.DataFrame, selection: Selection, kinds: Mapping[str, str] = _CODED) -> Iterator[Finding]:
    """`months` counts the `claims`, and each of `kinds`, which gives its words."""
    for column, words in kinds.items():
        # Comorbidities cluster in patients, so a month's count varies as a quarter as many single ones would.
        counts = months[column] / (4 if column == "comorbidities" else 1)
        if run := shortfall(counts, months["claims"], _SHORT_MONTHS):
            file, share = busiest_file(selection, run.first, run.last), run.rate / run.other_rate
            message = Note(
                "{}: the claims of {} have {}% as many {} as those of the other months. "
                "Check that those columns are filled in.",
                file or "raw/claims",
                run.words,
                Other(round(100 * share), bounds=[run.count, run.base]),
                words,
            )
            yield Finding("coding_gaps", "error", message, file, round(run.base), share)


def clinical_gaps(months: pd.DataFrame, clinical: Selection, is_hybrid: bool) -> Iterator[Finding]:
    """`months` counts the index `stays`, and those `measured`."""
    stays = int(months["stays"].sum())
    run = shortfall(months["measured"], months["stays"], _SHORT_MONTHS)
    # Values that only a few stays have in any month are not used.
    if run and (is_hybrid or 2 * run.other_count > run.other_base):
        first, last, count, stays = run.first, run.last, round(run.count), round(run.base)
        elsewhere = Share(run.other_count, run.other_base)
        told = Note("of {} have a clinical value, against {} in the other months", run.words, elsewhere)
    elif stays >= _STAYS_WITH_A_DEATH and not months["measured"].any() and _covers(clinical, months.index):
        first, last, count, told = clinical.first, clinical.last, 0, Note("have a clinical value")
    else:
        return
    problem = Note(
        "{} of the {} {}. Check that the files are whole and their identifiers and times match the claims', "
        "or remove them for the claims-only measure.",
        Count(count, of=stays),
        Count(stays, "index stay", dispositions=_INDEX),
        told,
    )
    file = busiest_file(clinical, first, last, "clinical")
    yield Finding("clinical_gaps", "error", about(file or "raw/clinical", problem), file, count, count / stays)


def _covers(clinical: Selection, months: pd.PeriodIndex) -> bool:
    """More than the results of a neighbouring year's first or last stays."""
    dated = clinical.by_month("clinical")
    return bool(clinical.sources) and (not dated or len(dated) > len(months) / 2)


@dataclass(frozen=True)
class YearFigures:
    year: int
    start: date
    end: date
    stays: int
    deaths: int
    hospitals: int
    dispositions: dict[str, int]
    labels: dict[str, str]
    """What is measured, such as the outcome."""
    settings: dict[str, object]

    @property
    def days(self) -> int:
        return (self.end - self.start).days + 1


def drift(before: YearFigures, now: YearFigures, rules: Mapping[str, float]) -> Iterator[Finding]:
    """A fall in stays by half, or a doubling of mortality or of an exclusion, is an error between like years."""
    changes: dict[str, bool] = {
        f"the {name} went from {before.labels[name]} to {label}": False
        for name, label in now.labels.items()
        if label != before.labels[name]
    }

    def moved(old: int, old_base: int, new: int, new_base: int, ratio: float) -> bool:
        return is_lower(new, new_base, old, old_base, ratio) or is_lower(old, old_base, new, new_base, ratio)

    if moved(before.stays, before.days, now.stays, now.days, 1 - _DRIFT):
        spans = (
            Note("{} in {}", Count(year.stays, dispositions=_INDEX), Other(year.days, "day")) for year in (before, now)
        )
        told = Note("index stays went from {} to {}", *spans)
        # A short year has more index stays a day, since each patient has at most one.
        changes[told] = before.days >= now.days - 1 and is_lower(
            now.stays, now.days, before.stays, before.days, 1 / _TIMES
        )
    if moved(before.hospitals, 1, now.hospitals, 1, 1 - _DRIFT):
        hospitals = (Other(year.hospitals, "hospital") for year in (before, now))
        changes[Note("the cohort went from {} to {}", *hospitals)] = False
    mortality = (before.deaths, before.stays, now.deaths, now.stays)
    if moved(*mortality, 1 - _DRIFT):
        told = Note("mortality went from {} to {}", *(Share(year.deaths, year.stays, 1) for year in (before, now)))
        changes[told] = moved(*mortality, 1 / _TIMES)
    old_claims, new_claims = (sum(year.dispositions.values()) for year in (before, now))
    for rule in rules:
        old, new = (year.dispositions.get(rule, 0) for year in (before, now))
        if abs(new / new_claims - old / old_claims) > _SHIFT and moved(old, old_claims, new, new_claims, 1 / _TIMES):
            shares = Share(old, old_claims), Share(new, new_claims, dispositions=[rule])
            changes[Note("{} went from {} of claims to {}", rule, *shares)] = True
    if changes:
        is_alike = before.settings == now.settings and before.labels["outcome"] == now.labels["outcome"]
        severity: Severity = "error" if is_alike and any(changes.values()) else "warning"
        message = Note("Since {}, {}. Check that both years' files are whole.", str(before.year), joined("; ", changes))
        yield Finding("year_has_not_drifted", severity, message)


def gap_findings(gaps: pd.DataFrame, accepted: Sequence[str]) -> Iterator[Finding]:
    """`gaps` is the table hospital_gaps."""
    for check, is_serious, hospitals, message in sentences(gaps, accepted):
        yield Finding(check, "warning" if is_serious else "note", message, count=hospitals)


def short_months(counts: pd.DataFrame) -> Iterator[Finding]:
    """`counts` has the `claims` of each `hospital_id` and `month`."""
    missing = missing_in_months(counts.pivot_table("claims", "hospital_id", "month", "sum", fill_value=0))
    if names := sorted(missing.index[missing > 0]):
        message = Note(
            "At {} ({}) there are few or no claims in some months. Unless it opened, closed or changed its "
            "identifier, claims are missing.",
            Other(len(names), "hospital"),
            listed(names),
        )
        yield Finding("hospital_volume", "warning", message, count=len(names), share=len(names) / len(missing))


def missing_in_months(table: pd.DataFrame, among: pd.DataFrame | None = None) -> pd.Series:
    """How many each hospital lacks in its shortest run of months, for each one that it has.

    `table` has a row per hospital and a column per month. It is held against the way in which all hospitals' counts
    are spread over the months, or against the hospital's own stays `among` which they arose.
    """
    counts, missing = table.to_numpy(np.int64), np.zeros(len(table))
    if not counts.any() or (among is None and len(table) < _LEAST_HOSPITALS):
        return pd.Series(missing, table.index)
    totals = counts.sum(axis=1)
    weights = np.tile(counts.sum(axis=0), (len(table), 1)) if among is None else among.to_numpy()
    # Thousands of hospitals are tested, and a patient's claims come in clusters, which deaths do not.
    least = np.full(len(table), CHANCE**2 if among is None else CHANCE / 10)
    for span in spans(counts.shape[1]):
        inside, weight = counts[:, span].sum(axis=1), weights[:, span].sum(axis=1) / weights.sum(axis=1)
        low = np.flatnonzero(inside * (1 - weight) < _SHORT_AT_A_HOSPITAL * (totals - inside) * weight)
        chance = bdtr(inside[low], totals[low], weight[low])
        short = low[chance < least[low]]
        least[low] = np.minimum(least[low], chance)
        missing[short] = (totals - inside)[short] / (1 - weight[short]) / totals[short] - 1
    return pd.Series(missing, table.index)
