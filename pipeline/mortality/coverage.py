"""Whether the files cover a mortality year, its look-back and its follow-up."""

from datetime import timedelta

from pipeline.ingest.coverage import empty_months, in_words, uncovered_months
from pipeline.ingest.support import Support
from pipeline.mortality.period import Period


def coverage_notes(support: Support, period: Period) -> list[str]:
    notes = []
    if missing := uncovered_months(support.claims_by_month, period.start, period.end):
        notes.append(f"The year is incomplete: the claims do not cover {in_words(missing)}.")
    if support.links_stays:
        day_before = period.start - timedelta(days=1)
        if missing := empty_months(support.claims_by_month, Period(period.year - 1).start, day_before):
            notes.append(
                f"The look-back is incomplete: the claims do not cover {in_words(missing)}, "
                "so comorbidities from earlier stays are undercounted."
            )
        if empty_months(support.claims_by_month, period.end + timedelta(days=1), period.end + timedelta(days=30)):
            notes.append(
                f"The follow-up is incomplete: the claims do not cover July {period.year}, "
                "so the last stays' later bills and transfers are unseen."
            )
    unchecked = sorted(set(range(period.year - 2, period.year + 1)) - set(support.enrolment_years))
    if support.enrolment_years and unchecked:
        notes.append(
            f"The enrolment files do not cover {' and '.join(map(str, unchecked))}: "
            "enrolment in those months is not checked."
        )
    last_day = period.end + timedelta(days=30)
    if support.has_deaths_after_discharge and support.deaths_through and support.deaths_through < last_day:
        notes.append(
            f"The follow-up is incomplete: deaths are known through {support.deaths_through:%B %Y}, "
            f"and the year's last day 30 is {last_day:%d %B %Y}. Late deaths are missed."
        )
    return notes
