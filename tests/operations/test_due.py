from datetime import date

import pytest

from pipeline.assets.automation import annual_cron, last_complete_year


@pytest.mark.parametrize(
    ("today", "last_month", "run_out", "year"),
    [
        (date(2025, 9, 30), 6, 3, 2024),
        (date(2025, 10, 1), 6, 3, 2025),
        (date(2026, 1, 1), 6, 6, 2025),
        (date(2025, 3, 31), 12, 3, 2023),
        (date(2025, 4, 1), 12, 3, 2024),
        (date(2026, 1, 1), 12, 12, 2024),
    ],
)
def test_the_last_complete_year_waits_for_the_run_out(today, last_month, run_out, year):
    assert last_complete_year(today, last_month, run_out) == year
    if today.day == 1:
        assert annual_cron(last_month, run_out) == f"0 2 1 {today.month} *"
