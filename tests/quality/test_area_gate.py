"""The gate of area rates."""

import pandas as pd
import pytest

from pipeline.area.steps import QUALITY
from pipeline.engine.runner import run_steps
from pipeline.errors import InputError
from pipeline.ingest.scanning import scan
from pipeline.settings import Settings
from pipeline.warehouse.workspace import Workspace
from tests.area.discharges import STEPS, discharge
from tests.area.test_deliveries import deliver
from tests.running import Result

YEAR = [discharge(n, "I110", YEAR=2019, DQTR=n % 4 + 1, HOSPID=n % 5) for n in range(2000)]


def judged(root, rows, **settings):
    workspace = Workspace.open(deliver(root, core=rows), Settings(input=settings))
    scan(workspace)
    return pd.DataFrame(run_steps(workspace, [QUALITY], 2019)[QUALITY.name].record.findings)


def test_a_thin_quarter_stops_the_year_unless_accepted(tmp_path):
    rows = [row for row in YEAR if row["DQTR"] != 2 or row["KEY"] < 800]
    with pytest.raises(InputError, match=r"thin_months: .* 200 claims in 3 months between April 2019 and June 2019"):
        Result(deliver(tmp_path, core=rows), 2019, STEPS)
    found = judged(tmp_path, rows, accept=["thin_months"])
    assert found[["check", "severity", "count"]].to_numpy().tolist() == [["thin_months", "warning", 200]]


def test_a_lost_column_and_a_hospital_that_stops(tmp_path):
    rows = [row | {"PSTCO": ""} if row["DQTR"] == 4 else row for row in YEAR if row["HOSPID"] != 1 or row["DQTR"] < 3]
    found = judged(tmp_path, rows, accept=["exclusion_shares"]).set_index("check")["message"]
    assert "no county removes 22%" in found["exclusion_shares"] and "(1)" in found["hospital_volume"]


@pytest.mark.parametrize(
    ("blank", "every", "error"),
    [("09999", 11, "no county removes 9%"), ("", 33, "hospital small have no county"), ("", 31, None)],
)
def test_blank_counties_are_an_error_unless_they_are_few_and_spread(tmp_path, blank, every, error):
    rows = [row | {"HOSPID": "small"} if row["KEY"] % 33 == 0 else row for row in YEAR]
    found = judged(tmp_path, [row | {"PSTCO": blank} if row["KEY"] % every == 0 else row for row in rows])
    assert [row.severity for row in found.itertuples() if error in row.message] == ["error"] if error else found.empty
