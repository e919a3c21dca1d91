import pytest

from pipeline.report.writing import write_year_report
from tests.area.state import YEARS, run, write_state
from tests.report.conftest import page  # noqa: F401


@pytest.fixture(scope="session")
def state(built_once):
    """The last of the state's years, with its report. Change only a copy."""

    def two_area_years(root):
        write_state(root)
        results = [run(root, year) for year in YEARS]
        write_year_report(results[-1].workspace, YEARS[-1])

    return run(built_once(two_area_years), YEARS[-1])
