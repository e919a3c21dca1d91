"""The years."""

from collections.abc import Collection
from datetime import UTC, datetime

import dagster as dg

_FIRST_YEAR = 1995


def year_partitions(years: Collection[int] = ()) -> dg.TimeWindowPartitionsDefinition:
    """From 1995 to next year, whose mortality year opens this July; further if `years` need it.

    The key is Y both for the mortality year that ends in June of Y and for the calendar year Y.
    """
    this_year = datetime.now(UTC).year
    return dg.TimeWindowPartitionsDefinition(
        cron_schedule="0 0 1 1 *",
        start=str(min([_FIRST_YEAR, *years])),
        fmt="%Y",
        end_offset=max([this_year + 1, *years]) - this_year + 1,
    )
