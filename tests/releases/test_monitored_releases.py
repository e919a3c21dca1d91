"""Releases of a year that is monitored too."""

import re
import shutil

import pandas as pd
import pytest

from tests.monitoring.test_monitored_years import edit, root, run, table  # noqa: F401
from tests.releases.conftest import hashes
from tests.running import rsmr


@pytest.mark.slow
def test_a_later_release_keeps_the_alarms_and_withholds_the_ratios(root, tmp_path):  # noqa: F811
    def release(name):
        for subject in ("any", "monitoring_any"):
            run(root, subject, 2024)
        rsmr("release", "--data", root, "--year", 2024, "--name", name)
        return root / f"releases/2024/{name}/report/any/monitoring"

    shutil.copytree(root / "whole", root / "raw", dirs_exist_ok=True)
    frozen = hashes(preview := release("preview"))
    for page, other in ((preview, preview.parent), (preview.parent, preview)):
        links = re.findall(r'<a href="([\w./]+\.html)">', (page / "index.html").read_text().partition("</nav>")[0])
        assert [(page / link).resolve() for link in links] == [(other / "index.html").resolve()]
    rsmr("explain", "--data", root, "--year", 2024, "--all-hospitals", "--packet", tmp_path / "packets")
    about = pd.read_excel(next(tmp_path.glob("packets/*/monitoring-*.xlsx")), header=None, index_col=0)[1]
    assert about["Release"].startswith("Release preview, ")

    claim = table(root, "monitored_stays").sort_values("discharge_date").query("observed == 1")["claim_id"].iloc[-1]
    edit(root, "inpatient*", lambda rows: rows[rows["CLM_ID"] != claim])
    final = release("final")
    for name in ("hospital_periods", "overall_periods"):
        before, after = (pd.read_csv(folder / f"{name}.csv") for folder in (preview, final))
        assert before["ratio"].notna().any() and after[["ratio", "lower", "upper"]].isna().all(axis=None)
        assert after["category"].count() == len(before)
    assert len(pd.read_csv(final / "hospital_alarms.csv")) and hashes(preview) == frozen
