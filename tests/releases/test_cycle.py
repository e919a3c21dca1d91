"""docs/publishing.md, run from top to bottom."""

import re
import shutil

import openpyxl
import pandas as pd
import pytest

from pipeline.assets.maintenance import release_job
from pipeline.assets.resources import DataFolder
from pipeline.releases import reproducing
from pipeline.warehouse import checksums
from tests.operations.folders import YEAR
from tests.releases.conftest import CORRECTED, hashes, page_data
from tests.running import rsmr

pytestmark = pytest.mark.slow
WITHHELD = "570001"


def test_the_cycle_ends_with_two_releases_that_reproduce(cycle):
    said = dict(cycle.said)
    assert re.findall(r"Release (\w+),", said["rsmr release --data study"]) == ["preview", "final"]
    assert [text for command, text in cycle.said if "reproduce" in command and "are equal" not in text] == []
    first, second = (text for command, text in cycle.said if command.startswith("rsmr run"))
    assert "Changes from" not in first and "beneficiary_corrected.csv added" in second.partition("Changes from")[2]


def test_pages_and_workbooks_say_which_they_are(cycle):
    for folder, words in (
        (cycle.study / "reports", "Draft, not"),
        (cycle.releases / "final/report", "Release final, "),
    ):
        pages, book = [*folder.rglob("*.html")], openpyxl.load_workbook(next(folder.rglob("*.xlsx")))
        stamps = {re.search(r'id="edition"[^>]*>([^<]*)', page.read_text())[1] for page in pages}
        stamps |= {book["About"]["B2"].value, *(sheet.oddFooter.center.text for sheet in book)}
        (stamp,) = stamps
        assert stamp.startswith(words) and "rsmr-pipeline 0." in stamp


def test_a_release_holds_no_patient(cycle):
    claims = pd.read_parquet(cycle.study / f"warehouse/cohort/year={YEAR}")
    names = {*claims["claim_id"], *claims["patient_id"]}
    for file in (file for file in cycle.releases.rglob("*") if file.suffix in (".parquet", ".json", ".csv")):
        text = pd.read_parquet(file).to_csv() if file.suffix == ".parquet" else file.read_text()
        assert not names & {*re.findall(r"(?<![\d.])\d{10,12}", text)}, file


def test_subtracting_the_reports_tells_nothing_of_the_patient(cycle):
    folders = [cycle.releases / name for name in ("preview", "final")]
    before, after = (
        pd.read_parquet(one / "tables/hospital_ratings.parquet").set_index("hospital_id") for one in folders
    )
    assert (after["observed"] - before["observed"]).loc[lambda change: change != 0].to_dict() == {CORRECTED: 1}
    first, second = (page_data(folder / "report/index.html") for folder in folders)
    keys = {"hospitals": ["hospital_id"], "divisions": ["hospital_id", "division"], "models": ["division"]}
    for name, key in keys.items():
        old, new = (side[name].set_index(key).filter(["volume", "observed", "expected"]) for side in (first, second))
        changes = (new.astype(float) - old.astype(float)).drop(
            columns="expected" * (name == "divisions"), errors="ignore"
        )
        assert not changes.fillna(0).any(axis=None), name
    moved = second["models"].query("observed.isna()").merge(first["models"].dropna(subset="observed")["division"])
    assert len(moved) and moved["tau2"].isna().all()
    assert second["divisions"].merge(moved["division"])[["smr", "lower", "upper", "push"]].isna().all(axis=None)
    shown = second["hospitals"].set_index("hospital_id")
    assert first["hospitals"].set_index("hospital_id").loc[CORRECTED, ["observed", "rate"]].notna().all()
    assert shown.loc[CORRECTED, ["observed", "observed_rate", "rate", "oe_ratio", "p_value"]].isna().all()
    assert shown.loc[CORRECTED, "category"] == after.loc[CORRECTED, "category"] and shown["observed"].count() >= 2
    assert "<dt>Deaths</dt><dd>withheld" in (folders[1] / "report/index.html").read_text()
    assert (
        page_data(cycle.study / f"reports/{YEAR}/index.html")["hospitals"]
        .query("hospital_id == @CORRECTED")["observed"]
        .item()
        == after.loc[CORRECTED, "observed"]
    )


def test_the_parts_of_a_move_add_up_and_only_changed_records_count_as_own_data(cycle, tmp_path):
    rows = pd.read_parquet(cycle.home / "changes/changed_hospitals.parquet").set_index("hospital_id")
    rated = rows.dropna(subset=["rate_before", "rate_after"])
    parts = rated[["own_data", "refit", "overall_rate"]].sum(axis=1, skipna=False)
    assert len(rated) > 8 and parts.to_numpy() == pytest.approx((rated["rate_after"] - rated["rate_before"]).to_numpy())
    assert rated["own_data"][CORRECTED] > 0 and not rated["own_data"].drop(CORRECTED).any()
    inputs = pd.read_csv(cycle.home / "changes/changed_inputs.csv")
    assert {*inputs["name"]} == {"raw/claims/beneficiary_corrected.csv", "input.corrections"}
    pair = cycle.releases / "preview", cycle.releases / "final"
    rsmr("diff", *pair, "--out", tmp_path)
    assert pd.read_parquet(tmp_path / "changed_hospitals.parquet").set_index("hospital_id").equals(rows)
    for place in (cycle.study / "reports/changes", pair[0] / "changes"):
        assert "Write it elsewhere" in rsmr("diff", *pair, "--out", place, status=2).err


def test_a_receipt_lists_the_hospitals_own_changed_claims(cycle):
    receipts = {
        file.parent.name: pd.read_excel(file, "Receipt", dtype=str).set_index("Result or record")
        for hospital in (CORRECTED, WITHHELD)
        for file in (cycle.home / "packets" / hospital).iterdir()
    }
    own = receipts[CORRECTED]
    assert own.index[-2:].tolist() == ["Records", cycle.claim] and own.iloc[-1]["What changed"] == "Changed: outcome."
    assert int(own.at["With the outcome", "Now"]) == int(own.at["With the outcome", "In release preview"]) + 1
    assert receipts[WITHHELD].iloc[-1]["What changed"] == "None of its records has changed."
    assert len([*(cycle.home / "packets").glob("*/*.xlsx")]) >= 12


def test_an_override_withholds_one_result_and_shows_why(cycle):
    report = cycle.releases / "final/report"
    rows = pd.read_csv(report / "care_compare_hospital.csv", dtype=str).set_index("Facility ID")
    assert rows.loc[WITHHELD, ["Compared to National", "Score", "Footnote"]].tolist() == ["Not Available"] * 2 + ["4"]
    assert (
        page_data(report / "index.html")["hospitals"]
        .query("hospital_id == @WITHHELD")
        .select_dtypes("number")
        .isna()
        .all(axis=None)
    )
    for name in ("index.html", "appendix.html", "care_compare_footnotes.csv"):
        assert "Its records are being audited." in (report / name).read_text()
    assert re.findall(r'<section id="(\w+)"', (report / "appendix.html").read_text()) == (
        ["data", "cohort", "terms", "fit", "rule", "suppression", "departures", "quality", "unrated", "overrides"]
    )


def test_it_is_a_job_too(cycle, tmp_path):
    root = shutil.copytree(cycle.study, tmp_path / "study")
    config = {"ops": {"freeze_year": {"config": {"year": YEAR, "name": "third"}}}}
    assert release_job.execute_in_process(config, resources={"data": DataFolder(path=str(root))}).success
    assert "Release third, " in (root / f"releases/{YEAR}/third/report/index.html").read_text()


def test_what_cannot_be_released_is_refused(cycle, tmp_path):
    root = shutil.copytree(cycle.study, tmp_path / "study")

    def refusal(name):
        return rsmr("release", "--data", root, "--year", YEAR, "--name", name, status=2).err

    assert "never reused" in refusal("Final") and "cannot name a release" in refusal("../x")
    (root / "overrides.csv").write_text("hospital_id,year,measure,action,reason\n\n999999,2022,,withhold,Why\n")
    assert "overrides.csv, line 3: there is no hospital 999999" in refusal("third")
    (root / "rsmr.toml").write_text("seed = 1\n" + (root / "rsmr.toml").read_text())
    assert "before a change to [seed]" in refusal("third")
    shutil.rmtree(root / f"releases/{YEAR}/final")
    assert "never reused" in refusal("final") and "this release is gone" in refusal("third")
    assert [path.name for path in (root / f"releases/{YEAR}").iterdir()] == ["preview"]


def test_damage_and_other_versions_are_named(cycle, tmp_path, monkeypatch):
    root = shutil.copytree(cycle.study, tmp_path / "study")
    preview = root / f"releases/{YEAR}/preview"
    record = checksums.loads((preview / "release.json").read_bytes())
    monkeypatch.setattr(
        reproducing, "remake_year", lambda *_: record["contents"] | {f"cohort/year={YEAR}/data.parquet": ""}
    )
    assert "otherwise.\n  cohort\n" in rsmr("reproduce", preview, status=2).err
    (preview / "release.json").write_bytes(checksums.dumps(record | {"versions": {"rsmr-pipeline": "0.0.9"}}))
    assert "pip install rsmr-pipeline==0.0.9" in rsmr("reproduce", preview, status=2).err
    (preview.with_name("final") / "report/appendix.html").unlink()
    told = rsmr("verify", "--data", root, "--repair", status=2).err
    assert "preview/release.json: damaged" in told and "final/report/appendix.html: missing" in told


def test_the_preview_outlasts_its_raw_files_and_its_year(cycle, tmp_path):
    root = shutil.copytree(cycle.study, tmp_path / "study")
    (root / "raw/claims/hospice_2022.csv").write_text("changed")
    (root / "raw/claims/inpatient_2022.csv").unlink()
    told = rsmr("reproduce", preview := root / f"releases/{YEAR}/preview", status=2).err
    assert "hospice_2022.csv: changed" in told and "inpatient_2022.csv: missing" in told
    shutil.rmtree(root / "raw")
    rsmr("withdraw", "--data", root, "--year", YEAR)
    assert hashes(preview) == cycle.preview and not [*root.glob("warehouse/_released/**/*.parquet")]
    rsmr("verify", "--data", root)
