"""The cycle for `rsmr profile`, and the parts of a move against their definitions."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from tests.releases.conftest import page_data
from tests.running import rsmr


@pytest.fixture(scope="module")
def patients():
    random = np.random.default_rng(0)
    hospital, illness = np.repeat(np.arange(10), 300), random.normal(size=3000).round(2)
    died = random.random(3000) < expit(-1.8 + illness + 0.5 * np.linspace(-1, 1, 10)[hospital])
    return pd.DataFrame({"hospital": [f"h{at}" for at in hospital], "illness": illness, "died": died.astype(int)})


def profile(rows, folder, *options, model=("--formula", "died ~ scale(illness) + (1 | hospital)")):
    rows.to_csv(folder / "patients.csv", index=False)
    return rsmr("profile", folder / "patients.csv", *model, "--rating", "rsmr", "--out", folder / "out", *options).out


def last_slope(out):
    return pd.read_parquet(out / "coefficients.parquet")["estimate"].iloc[-1]


def test_a_profile_goes_through_the_cycle(patients, tmp_path):
    out, late = tmp_path / "out", pd.DataFrame({"hospital": "h3", "illness": [9.0, 0.0], "died": [1, 1]})
    profile(patients, tmp_path)
    rsmr("release", "--out", out, "--name", "preview")
    first = {name: pd.read_parquet(out / f"{name}.parquet") for name in ("coefficients", "division_models")}
    (tmp_path / "patients.csv").rename(tmp_path / "first.csv")
    corrected = pd.concat([patients, late])
    assert "Changes from release preview" in profile(corrected, tmp_path)

    rsmr("diff", out / "releases/preview", out, "--out", tmp_path / "changes")
    rows = pd.read_parquet(tmp_path / "changes/changed_hospitals.parquet").set_index("hospital_id")
    own, (intercept, slope) = corrected.query("hospital == 'h3'"), first["coefficients"]["estimate"]
    odds = intercept + slope * (own["illness"] - patients["illness"].mean()) / patients["illness"].std()
    tau2, overall = first["division_models"]["tau2"].item(), patients["died"].mean()
    effect = brentq(lambda u: u - tau2 * (own["died"] - expit(odds + u)).sum(), -9, 9, xtol=1e-13)
    held = overall * expit(odds + effect).sum() / expit(odds).sum()
    assert rows.at["h3", "own_data"] == pytest.approx(held - rows.at["h3", "rate_before"], abs=1e-8)
    assert not rows["own_data"].drop("h3").any()
    ratios = rows["rate_after"] / corrected["died"].mean()
    np.testing.assert_allclose(rows["overall_rate"], ratios * (corrected["died"].mean() - overall))

    rsmr("explain", "--out", out, "--all-hospitals", "--packet", tmp_path / "packets")
    receipt = pd.read_excel(tmp_path / "packets/h3/packet-h3.xlsx", "Receipt")
    assert receipt["Now"].tolist()[-2:] == ["line 3002", "line 3003"]

    rsmr("release", "--out", out, "--name", "plain")
    (out / "overrides.csv").write_text("hospital_id,year,measure,action,reason\nh9,,,withhold,In dispute.\n")
    rsmr("release", "--out", out, "--name", "final")
    plain, final = (page_data(out / f"releases/{name}/report/index.html")["hospitals"] for name in ("plain", "final"))
    assert final.loc[[3, 9], ["volume", "observed", "rate"]].isna().all(axis=None) and final["rate"].count() == 8
    # Their last digits, over all hospitals, would say that the late patients died.
    assert final[["expected", "oe_ratio", "p_value"]].isna().all(axis=None)
    for name, estimate in (("preview", f"{slope:.3f}"), ("final", f"{last_slope(out):.1f}")):
        assert re.search(
            rf"illness\)</td><td[^>]*>{estimate}<", (out / f"releases/{name}/report/appendix.html").read_text()
        )
    pd.testing.assert_frame_equal(final.drop(9), plain.drop(9), check_dtype=False)
    assert "patients.csv: changed" in rsmr("reproduce", out / "releases/preview", status=2).err
    rsmr("reproduce", out / "releases/preview", "--raw", tmp_path)
    rsmr("verify", "--data", out)


def test_a_move_is_split_where_the_only_term_is_the_files_own_probability(patients, tmp_path):
    rows, out = patients.assign(risk=expit(-1.8 + patients["illness"])), tmp_path / "out"
    model = "--outcome", "died", "--hospital", "hospital", "--expected", "risk"
    profile(rows, tmp_path, model=model)
    rsmr("release", "--out", out, "--name", "preview")
    profile(rows.assign(died=rows["died"].mask(rows.index < 20, 1)), tmp_path, model=model)
    rsmr("diff", out / "releases/preview", out, "--out", tmp_path / "changes")
    move = pd.read_parquet(tmp_path / "changes/changed_hospitals.parquet").set_index("hospital_id").loc["h0"]
    assert move["own_data"] == pytest.approx(move["rate_after"] - move["rate_before"], rel=0.1)


def test_joined_identifiers_give_the_result_of_one(patients, tmp_path):
    profile(patients, tmp_path)
    whole = pd.read_parquet(tmp_path / "out/hospital_ratings.parquet")
    rows = patients.assign(day=(np.datetime64("2024-01-01") + patients.index.to_numpy() % 300).astype(str))
    rows.loc[(rows["hospital"] == "h2") & (rows["day"] < "2024-07"), "hospital"] = "old"
    (tmp_path / "hospitals.csv").write_text("hospital_id,city\nold,Troy\nh2,Troy\n")
    told = profile(rows, tmp_path, "--hospitals", tmp_path / "hospitals.csv", "--date", "day")
    assert "left out of these figures: h2, old" in told
    (tmp_path / "hospitals.csv").write_text("hospital_id,reported_as,to\nold,h2,2024-06-30\nh5,,2024-06-30\nidle,,\n")
    profile(rows, tmp_path, "--hospitals", tmp_path / "hospitals.csv", "--date", "day")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out/hospital_ratings.parquet"), whole)
    shown = pd.read_csv(tmp_path / "out/report/care_compare_hospital.csv", dtype=str).set_index("Facility ID")
    assert shown["Footnote"].dropna().to_dict() == {"h5": "3", "idle": "5"}
