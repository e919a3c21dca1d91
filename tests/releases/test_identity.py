from datetime import date

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.ingest.identity import read_hospital_file
from pipeline.report.footnotes import Notices
from pipeline.settings.input import InputSettings
from pipeline.stats.support.handovers import handovers
from tests.operations.folders import YEAR, small_folder
from tests.running import Result, up_to

PERIOD = date(2023, 7, 1), date(2024, 6, 30)
OLD, NEW = "560001", "560099"


def read(tmp_path, *rows):
    (file := tmp_path / "hospitals.csv").write_text("\n".join(["hospital_id,name,reported_as,from,to,note", *rows]))
    return read_hospital_file(file, InputSettings())


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            ["A,,B,,2024-01-01,", "B,,,,,", "A,,C,2024-01-01,,"],
            "line 4: the dates of hospital A overlap those on line 2",
        ),
        (["A,,B,,,", "B,,C,,,", "C,,A,2024-01-01,,"], "line 2, line 3, line 4: reported_as leads in a circle"),
        (["A,,,2024-02-01,2024-01-01,"], "line 2: from is later than to"),
        (["A,,,,,", "B,,,soon,,"], "line 3: the cell of from is no date"),
        (["A,,,2024,,"], "line 2: the cell of from is no date"),
        (["A,One,,,,", "A,Two,,,,"], "line 3: hospital A is on an earlier line"),
    ],
)
def test_a_fault_names_file_and_row(tmp_path, rows, message):
    with pytest.raises(InputError, match=f"hospitals.csv, {message}"):
        read(tmp_path, *rows)


def test_each_day_follows_the_rows_to_one_identifier(tmp_path):
    rows = ["1,,2,,12/31/2023,", "1,,3,2024-03-01,,", "2,,3,2023-10-01,2023-11-30,", "3,,1,,2023-08-31,"]
    identities, days = read(tmp_path, *rows)[1], pd.Series(pd.date_range(*PERIOD).date)
    steps = [span for span in identities.spans if span.is_joined]

    def followed(name, day):
        onward = [span.reported_as for span in steps if span.hospital_id == name and span.start <= day <= span.end]
        return followed(onward[0], day) if onward else name

    for name in "123":
        everyone = pd.Series([f"00{other}" for other in (name * len(days), "1", "2", "3") for other in other])
        found = identities.reported(everyone, pd.Series([*days, *days[:3]]))[: len(days)]
        assert found.tolist() == [f"00{followed(name, day)}" for day in days]
    with pytest.raises(InputError, match="--date"):
        identities.reported(pd.Series(["1"]), None)


def test_footnotes_and_trends_follow_the_file(tmp_path):
    rows = ["old,,new,,2023-12-31,Renumbered.", "new,,,2024-01-01,,", "merged,,big,2024-03-01,,", "big,,,,,"]
    rows += ["opened,,,2023-10-01,,", "idle,Idle,,,,", "closed,,,,2020-01-01,", "campus,,big,,,"]
    listed, identities = read(tmp_path, *rows)
    notes = Notices(listed, identities, period=PERIOD).footnotes(pd.Series(["new", "merged", "big", "opened"]))
    assert dict(notes.query("code != ''")[["hospital_id", "code"]].to_numpy()) == {
        "idle": "5",
        "merged": "3",
        "opened": "3",
    }
    assert "Renumbered." in notes.query("hospital_id == 'new'")["text"].tolist()
    earlier = identities.successors(pd.Series(["old", "merged", "big", "campus"]), date(2022, 7, 1), date(2023, 6, 30))
    assert earlier.fillna("").tolist() == ["new", "merged", "", ""]


@pytest.mark.parametrize("seed", range(3))
def test_only_a_stop_beside_a_start_is_a_handover(seed):
    random = np.random.default_rng(seed)
    counts = random.poisson(random.lognormal(-1, 1.5, (2000, 1)), (2000, 52))
    counts[:3] = random.poisson(4, (3, 52))
    counts[0, 20:], counts[1, :20], counts[2, :45] = 0, 0, 0
    weekly = (
        pd.DataFrame(counts).rename(index=str).stack().rename_axis(["hospital_id", "week"]).reset_index(name="stays")
    )
    (found,) = handovers(weekly.query("stays > 0"), PERIOD[0])
    assert (found.old, found.new, found.has_like_volume) == ("0", "1", True)
    assert abs((found.day - PERIOD[0]).days - 140) <= 7


def test_a_renumbered_hospital_is_withheld_until_joined_and_then_is_as_one(tmp_path):
    root, steps = small_folder(tmp_path, range(YEAR, YEAR + 1), 4000), up_to("risk_factors")

    def run(*rows):
        (root / "hospitals.csv").write_text("\n".join(["hospital_id,reported_as,from,to", "other,,,", *rows]))
        result = Result(root, YEAR, steps, cohort={"min_diagnosis_patients": 0})
        return {name: result[name] for name in ("linked_stays", "claim_dispositions", "risk_factors", "hospital_gaps")}

    whole = run()
    for file in root.glob("raw/claims/inpatient*"):
        claims = pd.read_csv(file, dtype=str)
        claims.loc[(claims["PRVDR_NUM"] == OLD) & (claims["CLM_THRU_DT"] >= f"{YEAR}0101"), "PRVDR_NUM"] = NEW
        claims.to_csv(file, index=False)
    gaps = run()["hospital_gaps"].query("is_withheld")
    assert gaps[["hospital_id", "check"]].to_numpy().tolist() == [
        [OLD, "hospital_identity"],
        [NEW, "hospital_identity"],
    ]
    assert not run(f"{OLD},,,{YEAR - 1}-12-31", f"{NEW},,{YEAR}-01-01,")["hospital_gaps"]["is_withheld"].any()
    for name, table in run(f"{NEW},{OLD},,").items():
        pd.testing.assert_frame_equal(table, whole[name])
