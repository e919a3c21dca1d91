"""Whether the claims cover a period."""

from collections.abc import Mapping
from datetime import date
from statistics import median

# A month with under this share of a typical month's claims holds strays, not a delivery.
_STRAY_SHARE = 0.05
_THIN_SHARE = 0.5


def months_between(first: date, last: date) -> list[date]:
    """The first day of each month from `first` to `last`."""
    start, end = (day.year * 12 + day.month - 1 for day in (first, last))
    return [date(index // 12, index % 12 + 1, 1) for index in range(start, end + 1)]


def empty_months(claims_by_month: Mapping[date, int], first: date, last: date) -> list[date]:
    """The months with no discharges, or only a few strays. An extract's look-back may well be thin."""
    floor = _STRAY_SHARE * median(claims_by_month.values()) if claims_by_month else 0
    return [month for month in months_between(first, last) if claims_by_month.get(month, 0) <= floor]


def reaches_both_ends(claims_by_month: Mapping[date, int], first: date, last: date) -> bool:
    """Whether a period's first and last months are as full as season and chance allow. The gate judges the rest."""
    months = months_between(first, last)
    full = sorted(claims_by_month.get(month, 0) for month in months)[3 * len(months) // 4]
    ends, empty = (months[0], months[-1]), empty_months(claims_by_month, first, last)
    return all(end not in empty and claims_by_month[end] >= _THIN_SHARE * full - 3 * full**0.5 for end in ends)


def whole_calendar_years(claims_by_month: Mapping[date, int]) -> list[int]:
    years = sorted({month.year for month in claims_by_month})
    return [year for year in years if reaches_both_ends(claims_by_month, date(year, 1, 1), date(year, 12, 31))]


def in_words(months: list[date]) -> str:
    if len(months) == 1:
        return f"{months[0]:%B %Y}"
    return f"{len(months)} months between {months[0]:%B %Y} and {months[-1]:%B %Y}"
