"""A delivery damaged at random gives the undamaged result, or stops, or says what it lost."""

import os

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError

COLUMNS = ["claim_id", "hospital_id", "division", "age", "risk_groups", "died"]
# Far too few to move a verdict that is not borderline.
TOLERATED_SHARE = 0.005


def read(file):
    return pd.read_csv(file, dtype=str, keep_default_na=False)


def drop(rng, file):
    file.unlink()


def cut(rng, file):
    os.truncate(file, int(file.stat().st_size * rng.uniform(0.1, 0.95)))


def rewrite_identifiers(rng, file):
    rows = read(file)
    spellings = ["00{}", "{}.0", "X{}"]
    rows.assign(BENE_ID=rows["BENE_ID"].map(rng.choice(spellings).format)).to_csv(file, index=False)


def fill_blanks(rng, file):
    rows = read(file)
    dates = rows.filter(regex="_DT")
    rows[dates.columns] = dates.replace("", rng.choice(["19000101", "0", "99991231", "20230630", "20200101"]))
    rows.to_csv(file, index=False)


def resend_with_changes(rng, file):
    rows = read(file).sample(frac=rng.choice([0.001, 0.05, 0.5]), random_state=rng)
    changes = {"PTNT_DSCHRG_STUS_CD": "07", "BENE_DEATH_DT": "20230214"}
    changed = {
        column: rows[column].mask(rows[column] != "", value) for column, value in changes.items() if column in rows
    }
    rows.assign(**changed).to_csv(file.with_stem(f"{file.stem}_again"), index=False)


DAMAGES = (drop, cut, rewrite_identifiers, fill_blanks, resend_with_changes)


@pytest.mark.parametrize("seed", [*range(5), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(5, 200))])
def test_random_damage(whole, delivery, seed):
    rng = np.random.default_rng(seed)
    files = [file for file in delivery.files("*") if "resent" not in file.name]
    damage, file = DAMAGES[seed % len(DAMAGES)], files[rng.integers(len(files))]
    damage(rng, file)
    try:
        if delivery.judge().found("error") or delivery.no_data:
            return
    except InputError:
        return
    if "part_of_year" in delivery.found("warning"):
        assert damage is drop and delivery.facts["period_end"] == "2022-12-31"
        return
    expected, found = (set(each.staged("cohort", "cohort")[COLUMNS].itertuples(False)) for each in (whole, delivery))
    if changed := len({stay.claim_id for stay in expected ^ found}):
        assert changed <= TOLERATED_SHARE * len(expected), (damage.__name__, file.name, changed)
        assert delivery.findings != whole.findings, (damage.__name__, file.name, changed)
