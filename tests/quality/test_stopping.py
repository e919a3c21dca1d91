"""What users see of an error, of an accepted one, and of a part of a year."""

import json

import openpyxl
import pandas as pd

from pipeline.assets.instance import open_instance
from tests.packets import packet_of
from tests.recovery.mishaps import opened
from tests.running import rsmr
from tests.snapshots import tables

SETTINGS = "[cohort]\nmin_diagnosis_patients = 0\n[intervals]\ndraws = 20\n[engine]\nthreads = 1\n"


def test_an_error_publishes_nothing_until_it_is_accepted(delivery):
    root = delivery.root
    delivery.keep_claims(lambda day: (day.str[:6] != "202211") & (day <= "20230430"))
    (root / "rsmr.toml").write_text(SETTINGS)
    for command in ("check", "run"):
        told = rsmr(command, "--data", root, "--year", 2023, status=2).err
        assert "thin_months: raw/claims: there are 0 claims in November 2022" in told
        assert 'accept = ["thin_months"]' in told and "Traceback" not in told
    assert tables(root / "warehouse") == {} and not (root / "reports/2023").exists()
    with open_instance(opened(root)) as instance:
        events = instance.all_logs(instance.get_runs()[0].run_id)
    checks = [event.dagster_event.event_specific_data for event in events if event.is_dagster_event]
    failed = [(check.check_name, check.severity.value) for check in checks if getattr(check, "passed", True) is False]
    assert sorted(failed) == [("part_of_year", "WARN"), ("thin_months", "ERROR")]

    (root / "rsmr.toml").write_text(SETTINGS + '[input]\naccept = ["thin_months"]\n')
    told = " ".join(rsmr("run", "--data", root, "--year", 2023, "--measure", "mortality", "--verbose").out.split())
    dates = "2023 (1 July 2022 to 30 April 2023 only)"
    assert f"Hospital mortality, {dates}" in told and "! thin_months: " in told
    quality = pd.read_parquet(root / "warehouse/data_quality")
    manifest = json.loads((root / "warehouse/_manifests/mortality/2023.json").read_text())
    notes, found = quality.query("severity == 'note'"), quality.query("severity != 'note'")
    assert set(manifest["notes"]) <= set(notes["message"]) and all(note in told for note in notes["message"])
    assert {"claims", "risk_factors", "division_models"} <= set(notes["check"])
    for rated in pd.read_parquet(root / "warehouse/hospital_ratings").itertuples():
        assert (
            f"{rated.hospital_id} {rated.volume} {rated.rate:.2%} {rated.lower:.2%} {rated.upper:.2%} {rated.category}"
            in told
        )
    assert found[["check", "severity"]].to_numpy().tolist() == [["thin_months", "warning"], ["part_of_year", "warning"]]
    page = (root / "reports/2023/index.html").read_text()
    every_view = page[: page.index("<main")]
    assert dates in every_view and "0 claims in November 2022" in every_view
    about = " ".join(str(row[1]) for row in openpyxl.load_workbook(root / "reports/2023/results.xlsx")["About"].values)
    assert "0 claims in November 2022" in about and "2022-07-01 to 2023-04-30" in about
    assert set(pd.read_csv(root / "reports/2023/care_compare_hospital.csv")["End Date"]) == {"04/30/2023"}
    for table in ("hospital_rsmr", "hospital_trends"):
        assert set(pd.read_parquet(root / "warehouse" / table)["period_end"].astype(str)) == {"2023-04-30"}
    hospital = pd.read_parquet(root / "warehouse/hospital_rsmr")["hospital_id"][0]
    sheets, told = packet_of(root, 2023, hospital, root / "packet")
    about = " ".join(sheets["About"]["This packet"])
    assert dates in told and "0 claims in November 2022" in told and dates in about and "thin_months" in about
    assert manifest["checks"]["cut_files"] == "passed"
