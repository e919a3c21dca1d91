"""Whether the claims cover a period."""

from datetime import date
from statistics import median

from pipeline.ingest.support import Support

# A month with under this share of a typical month's claims holds strays, not a delivery.
_STRAY_SHARE = 0.05


def months_between(first: date, last: date) -> list[date]:
    """The first day of each month from `first` to `last`."""
    start, end = (day.year * 12 + day.month - 1 for day in (first, last))
    return [date(index // 12, index % 12 + 1, 1) for index in range(start, end + 1)]


def uncovered_months(support: Support, first: date, last: date) -> list[date]:
    """The months of the period in which the files hold no discharges, or only a few strays."""
    counts = support.claims_by_month
    floor = _STRAY_SHARE * median(counts.values()) if counts else 0
    return [month for month in months_between(first, last) if counts.get(month, 0) <= floor]
