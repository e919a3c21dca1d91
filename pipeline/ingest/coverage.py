"""Whether the claims cover a period."""

from collections.abc import Mapping
from datetime import date
from statistics import median

# A month with under this share of a typical month's claims holds strays, not a delivery.
_STRAY_SHARE = 0.05


def months_between(first: date, last: date) -> list[date]:
    """The first day of each month from `first` to `last`."""
    start, end = (day.year * 12 + day.month - 1 for day in (first, last))
    return [date(index // 12, index % 12 + 1, 1) for index in range(start, end + 1)]


def uncovered_months(claims_by_month: Mapping[date, int], first: date, last: date) -> list[date]:
    """The months of the period in which the files hold no discharges, or only a few strays."""
    floor = _STRAY_SHARE * median(claims_by_month.values()) if claims_by_month else 0
    return [month for month in months_between(first, last) if claims_by_month.get(month, 0) <= floor]


def in_words(months: list[date]) -> str:
    if len(months) == 1:
        return f"{months[0]:%B %Y}"
    return f"{len(months)} months between {months[0]:%B %Y} and {months[-1]:%B %Y}"
