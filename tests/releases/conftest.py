import contextlib
import re
import shlex
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from pipeline.warehouse.files import file_hash
from tests.operations.folders import SERIAL, SETTINGS, YEAR, small_folder
from tests.running import rsmr

PAGE = Path(__file__).parents[2] / "docs/publishing.md"
CORRECTED = "560001"
BY_FORMULA = 'method = "delta"\n[report]\nrating = "rsmr"\n'
"""With so few draws, the joint model might not mix."""


def hashes(folder):
    return {file.relative_to(folder): file_hash(file) for file in folder.rglob("*") if file.is_file()}


def write_correction(study, inbox):
    """One survivor, who has no other stay, turns out to have died. Returns the claim."""
    cohort, claims = (pd.read_parquet(study / f"warehouse/{name}/year={YEAR}") for name in ("cohort", "linked_claims"))
    only = claims["patient_id"].drop_duplicates(keep=False)
    stay = cohort[(cohort["hospital_id"] == CORRECTED) & (cohort["died"] == 0) & cohort["patient_id"].isin(only)]
    stay = stay[pd.to_datetime(stay["admission_date"]).dt.strftime("%Y%m") == f"{YEAR}03"].iloc[0]
    people = pd.read_csv(study / f"raw/claims/beneficiary_{YEAR}.csv", dtype=str)
    row = people[people["BENE_ID"] == stay["patient_id"]]
    (column,) = [name for name in people if "DEATH_DT" in name]
    inbox.mkdir()
    row.assign(**{column: f"{stay['admission_date'] + pd.Timedelta(days=29):%Y%m%d}"}).to_csv(
        inbox / "beneficiary_corrected.csv", index=False
    )
    return stay["claim_id"]


@pytest.fixture(scope="module")
def cycle(tmp_path_factory):
    """The manual's commands, as they stand there. `said` has what each printed."""
    home = tmp_path_factory.mktemp("cycle")
    study = small_folder(home / "study", range(YEAR, YEAR + 1), 5000, SETTINGS + BY_FORMULA + SERIAL)
    done = SimpleNamespace(home=home, study=study, said=[], releases=study / f"releases/{YEAR}")
    script = "".join(re.findall(r"```sh\n(.*?)```", PAGE.read_text(), re.DOTALL))
    with contextlib.chdir(home):
        for command in re.findall(r"(?s)[^\n]*<<'END'\n.*?\nEND\n|[^\n]+", script):
            if not command.startswith("rsmr "):
                subprocess.run(["bash", "-ec", command], check=True)
                continue
            done.said.append((command, rsmr(*shlex.split(command)[1:]).out))
            if command.endswith("--name preview"):
                done.preview, done.claim = hashes(done.releases / "preview"), write_correction(study, home / "inbox")
    return done
