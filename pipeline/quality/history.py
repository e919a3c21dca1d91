"""Whether the outpatient and carrier claims cover a period and its look-back."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date

import pandas as pd

from pipeline.engine.step import Finding
from pipeline.ingest.coverage import empty_months, in_words, months_between
from pipeline.ingest.selection import Selection
from pipeline.ingest.support import HistorySupport, months_without
from pipeline.notes import Count, Note
from pipeline.quality.findings import in_file
from pipeline.quality.months import Run, busiest_file, runs, worst

_CHECK = "history_gaps"
# An extract of just the 12 months before each stay thins out towards both ends, so only strays are an error.
_STRAYS, _THIN = 0.02, 0.5
_CLAIMS_OF_A_FILE = 100


def history_gaps(
    selection: Selection, settings: Collection[str], stays_by_month: Mapping[date, int], first: date, last: date
) -> Iterator[Finding]:
    """Judges those of `settings` that the files have at all, against the inpatient claims of each month.

    `selection` is of `HISTORY_KINDS`, and reaches from 12 months before `first`, the period's first day, to `last`.
    """
    months = months_between(date(first.year - 1, first.month, 1), last)
    stayless, support = empty_months(stays_by_month, months[0], last), HistorySupport.of(selection)
    judged = [month for month in months if month not in stayless]
    unjudged = [month for month in stayless if month < first.replace(day=1)]
    stays = _series(stays_by_month, judged)
    for setting in (name for name in support.history_settings if name in settings):
        claims = _series(selection.by_month(f"{setting}_claims"), judged)
        lost = _low_months(claims, stays, _STRAYS)
        if run := lost or _low_months(claims, stays, _THIN):
            problem = Note(
                "there are {} in {}, where the other months would give {}, so the comorbidities of some stays are "
                "undercounted. Add those months' claims, or list the {} files under [input] ignore.",
                Count(run.count, f"{setting} claim"),
                run.words,
                Count(run.expected),
                setting,
            )
            file = busiest_file(selection, run.first, run.last, setting)
            yield in_file(_CHECK, file, problem, run.count, run.expected, "error" if lost else "warning")
        if judged and not claims.any() and selection.counts(f"{setting}_claims").total() >= _CLAIMS_OF_A_FILE:
            told = "the {} claims are all of months without inpatient claims. Add those of {}."
            yield in_file(_CHECK, None, Note(told, setting, in_words(judged)))
        if missing := sorted({*unjudged} & {*empty_months(selection.by_month(setting), months[0], last)}):
            told = "the {} claims do not cover {} of the look-back, so comorbidities are undercounted. Add them."
            yield in_file(_CHECK, None, Note(told, setting, in_words(missing)), severity="warning")
    if "outpatient" in settings and selection.counts("revenue_centres") and not support.has_emergency_visits:
        problem = Note(
            "the outpatient claims of {} have no revenue centres, so no emergency visit is used. Add those files.",
            in_words(months_without(selection, "outpatient", "revenue_centres")),
        )
        yield in_file(_CHECK, None, problem, severity="warning")


def _low_months(claims: pd.Series, stays: pd.Series, ratio: float) -> Run | None:
    """Low per stay, since all care may fall at once; and per month, since an extract may have few earlier stays."""
    pairs = zip(runs(claims, stays), runs(claims, stays * 0 + 1), strict=True)
    return worst(per_stay for per_stay, per_month in pairs if per_stay.is_below(ratio) and per_month.is_below(ratio))


def _series(counts: Mapping[date, int], months: list[date]) -> pd.Series:
    return pd.Series([counts.get(month, 0) for month in months], pd.PeriodIndex(months, freq="M"), dtype=float)
