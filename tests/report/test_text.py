import csv

import numpy as np
import pandas as pd
import pytest

from pipeline.report.csv_files import write_csv
from pipeline.report.hospital_figures import division_contributions


def written(frame, folder):
    write_csv(frame, folder / "out.csv")
    with (folder / "out.csv").open(newline="", encoding="utf-8") as handle:
        return list(csv.reader(handle))


@pytest.mark.parametrize("dtype", ["str", "object", "category"])
@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\tx", "\rx", " =A1", "=a\nb"])
def test_a_formula_becomes_text(tmp_path, text, dtype):
    frame = pd.DataFrame({text: pd.Series([text], dtype=dtype)})
    assert written(frame, tmp_path) == [["'" + text], ["'" + text]]
    assert frame.iloc[0, 0] == text


def test_everything_else_is_unchanged(tmp_path):
    names = ["007", "-1", 'Hôpital "A", =B', "a\r=b", None]
    frame = pd.DataFrame({"name": names, "estimate": [-0.1, 1e-250, np.nan, 1 / 3, 2.0]})
    rows = written(frame, tmp_path)[1:]
    assert [row[0] for row in rows] == [*names[:-1], ""]
    assert [row[1] for row in rows] == ["-0.1", "1e-250", "", repr(1 / 3), "2.0"]


def test_contributions_add_up_to_the_log_smr():
    smrs = pd.DataFrame(
        {
            "hospital_id": ["A", "A", "B"],
            "division": ["x", "y", "x"],
            "volume": [25, 75, 9],
            "smr": [2, 0.5, 1.1],
        }
    )
    found = division_contributions(smrs)
    assert found["division"].tolist() == ["y", "x", "x"]
    assert found["weight"].tolist() == [0.75, 0.25, 1]
    assert np.exp(found.groupby("hospital_id")["contribution"].sum()).tolist() == pytest.approx([0.5**0.5, 1.1])
