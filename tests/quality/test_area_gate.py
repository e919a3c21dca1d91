"""The gate of area rates."""

import pandas as pd
import pytest

from pipeline.area.steps import QUALITY
from pipeline.errors import InputError
from tests.area.discharges import discharge
from tests.running import Result, link


def judged(root, shared, rows, **settings):
    link(root, "ahrq", *(shared / "data/ahrq").iterdir())
    (root / "raw/claims").mkdir()
    pd.DataFrame(rows).assign(YEAR=2012).to_csv(root / "raw/claims/discharges.csv", index=False)
    return Result(root, 2012, [QUALITY], input=settings)["area_data_quality"]


YEAR = [discharge(n, "4280", DQTR=n % 4 + 1, HOSPID=n % 5) for n in range(2000)]


def test_a_thin_quarter_stops_the_year_unless_accepted(tmp_path, shared):
    rows = [row for row in YEAR if row["DQTR"] != 2 or row["KEY"] < 800]
    with pytest.raises(InputError, match=r"thin_months: .* 200 claims in 3 months between April 2012 and June 2012"):
        judged(tmp_path / "stopped", shared, rows)
    found = judged(tmp_path / "accepted", shared, rows, accept=["thin_months"])
    assert found[["check", "severity", "count"]].to_numpy().tolist() == [["thin_months", "warning", 200]]


def test_a_lost_column_and_a_hospital_that_stops(tmp_path, shared):
    rows = [row | {"PSTCO": ""} if row["DQTR"] == 4 else row for row in YEAR if row["HOSPID"] != 1 or row["DQTR"] < 3]
    found = judged(tmp_path, shared, rows, accept=["exclusion_shares"]).set_index("check")["message"]
    assert "no county removes 22%" in found["exclusion_shares"] and "(1)" in found["hospital_volume"]
