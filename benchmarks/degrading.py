"""Simulated states, as claims files and as a table of patients, and ways to degrade one hospital's data in them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from pipeline.engine.runner import run_steps
from pipeline.ingest.scanning import scan
from pipeline.settings import MORTALITY, Settings
from pipeline.simulate import simulate
from pipeline.stats.api.input_table import usable_patients
from pipeline.stats.api.profile import profile_patients
from pipeline.stats.api.roles import Roles
from pipeline.subjects import steps_of
from pipeline.warehouse.workspace import Workspace

YEAR = 2023
ROLES = Roles("died", "hospital", ["age", "severity", "shock", "ward"])
_SETTINGS: dict[str, Any] = {"cohort": {"min_diagnosis_patients": 10}, "input": {"max_reject_share": 1}}
_STATUS, _DEATH = "PTNT_DSCHRG_STUS_CD", "BENE_DEATH_DT"


@dataclass
class Files:
    """A simulated year's raw rows, all as text."""

    claims: pd.DataFrame
    people: pd.DataFrame
    results: pd.DataFrame
    hospice: pd.DataFrame

    @classmethod
    def simulated(cls, root: Path, seed: int, claims: int, hospitals: int) -> "Files":
        """With an odd seed, hospitals differ twice as widely."""
        simulate(
            root, claims=claims, years=YEAR, hospitals=hospitals, seed=seed, amplify=bool(seed % 2), conditions=False
        )
        patterns = ("claims/inpatient*", "claims/bene*", "clinical/*.csv", "claims/hospice*")
        files = (sorted(root.glob(f"raw/{pattern}")) for pattern in patterns)
        return cls(*(_read(own) for own in files))

    def copy(self) -> "Files":
        return Files(self.claims.copy(), self.people.copy(), self.results.copy(), self.hospice)

    @property
    def died(self) -> pd.Series:
        """For each claim: within 30 days of admission."""
        deaths = self.people[self.people[_DEATH] != ""].groupby("BENE_ID")[_DEATH].max()
        days = pd.to_datetime(self.claims["BENE_ID"].map(deaths)) - pd.to_datetime(self.claims["CLM_ADMSN_DT"])
        return days.dt.days <= 30

    def run(self, root: Path, through: str = "hospital_ratings") -> pd.DataFrame:
        """That table, after the steps that lead to it."""
        for name, rows in vars(self).items():
            folder = root / "raw" / ("clinical" if name == "results" else "claims")
            folder.mkdir(parents=True, exist_ok=True)
            rows.to_csv(folder / f"{name}.csv", index=False)
        workspace = Workspace.open(root, Settings(**_SETTINGS))
        scan(workspace)
        records = (run_steps(workspace, [step], YEAR)[step.name].record for step in steps_of(root, MORTALITY))
        file = next(file for record in records if (file := record.files.get(f"{through}.parquet")))
        return pd.read_parquet(workspace.storage.fetch(file["key"]))

    def blank(self, rows: pd.Series, columns: str, value: str = "") -> None:
        """Cells that are empty stay so."""
        names = self.claims.filter(regex=columns).columns
        self.claims.loc[rows, names] = np.where(self.claims.loc[rows, names] == "", "", value)

    def results_of(self, rows: pd.Series) -> pd.Series:
        return self.results["claim_id"].isin(self.claims.loc[rows, "CLM_ID"])

    def set_patients(self, rows: pd.Series, column: str) -> None:
        self.people.loc[self.people["BENE_ID"].isin(self.claims.loc[rows, "BENE_ID"]), column] = ""


def _read(files: Iterable[Path]) -> pd.DataFrame:
    return pd.concat((pd.read_csv(file, dtype=str, keep_default_na=False) for file in files), ignore_index=True)


def _drop_results(files: Files, rows: pd.Series) -> None:
    files.results = files.results[~files.results_of(rows)]


def _spoil_results(files: Files, rows: pd.Series) -> None:
    is_laboratory = files.results["code"].isin(["2160-0", "1963-8", "777-3", "4544-3"])
    files.results.loc[files.results_of(rows) & is_laboratory, "value"] = "99999"


def _drop_claims(files: Files, rows: pd.Series) -> None:
    files.claims = files.claims[~rows]


def _exclude(files: Files, rows: pd.Series) -> None:
    files.claims.loc[rows, ["ICD_DGNS_CD25", "CLM_POA_IND_SW25"]] = ["C787", "Y"]


_SECONDARY = r"ICD_DGNS_CD([2-9]|\d\d)$"
_ANY, _DEATHS = ("all", "deaths", "survivors"), ("deaths",)
CLAIM_DAMAGES: dict[str, tuple[Callable[[Files, pd.Series], None], tuple[str, ...]]] = {
    "rejected": (lambda files, rows: files.blank(rows, r"PRNCPAL_DGNS_CD|ICD_DGNS_CD1$"), _ANY),
    "against advice": (lambda files, rows: files.blank(rows & (files.claims[_STATUS] != "20"), _STATUS, "07"), _ANY),
    "no age": (lambda files, rows: files.set_patients(rows, "BENE_BIRTH_DT"), _ANY),
    "excluded": (_exclude, _DEATHS),
    "no date of death": (lambda files, rows: files.set_patients(rows, _DEATH), _DEATHS),
    "claims stop": (_drop_claims, ("last",)),
    "no clinical values": (_drop_results, _ANY),
    "values out of range": (_spoil_results, _ANY),
    "no POA flags": (lambda files, rows: files.blank(rows, "POA"), _ANY),
    "no secondary diagnoses": (lambda files, rows: files.blank(rows, _SECONDARY), ("all",)),
    "unknown codes": (lambda files, rows: files.blank(rows, _SECONDARY, "ZZZ9"), _ANY),
}
"""Each one's change to some claims, and whose claims those can be."""
TABLE_DAMAGES = {"died": _ANY, "severity": (*_ANY, "sickest"), "shock": _ANY, "ward": _ANY, "severity,shock": _ANY}
"""The columns that are emptied."""


def degrade_claims(files: Files, rng: np.random.Generator, hospital: str, kind: str) -> str:
    """Returns whose claims were hit, and what share of them."""
    damage, targets = CLAIM_DAMAGES[kind]
    target, degree = rng.choice(targets), min(rng.uniform(0, 1.15), 1)
    claims = files.claims
    if target == "last":
        last_day = pd.Timestamp(YEAR, 6, 30) - pd.Timedelta(days=round(330 * degree))
        is_hit = claims["CLM_THRU_DT"] > f"{last_day:%Y%m%d}"
    else:
        is_hit = _among(target, files.died) & (rng.random(len(claims)) < degree)
    damage(files, is_hit & (claims["PRVDR_NUM"] == hospital))
    return f"{target}, {degree:.0%}"


def degrade_table(frame: pd.DataFrame, rng: np.random.Generator, hospital: str, kind: str) -> str:
    target, degree = rng.choice(TABLE_DAMAGES[kind]), min(rng.uniform(0, 1.15), 1)
    is_own = frame["hospital"] == hospital
    if target == "sickest":
        is_hit = frame["severity"] >= frame.loc[is_own, "severity"].quantile(1 - degree)
    else:
        is_hit = _among(target, frame["died"] == 1) & (rng.random(len(frame)) < degree)
    frame.loc[is_own & is_hit, kind.split(",")] = np.nan
    return f"{target}, {degree:.0%}"


def _among(target: str, died: pd.Series) -> pd.Series:
    return {"all": died | True, "deaths": died, "survivors": ~died}[target]


def _own_shares(rng: np.random.Generator, hospitals: pd.Series, median: float) -> pd.Series:
    """For each row, whether it is hit. Hospitals' shares are lognormal: one in forty has over four times the median."""
    codes, names = pd.factorize(hospitals)
    shares = median * np.exp(0.7 * rng.standard_normal(len(names)))
    return pd.Series(rng.random(len(codes)) < shares[codes], hospitals.index)


def add_ordinary_gaps(files: Files, rng: np.random.Generator) -> None:
    """Beyond the simulator's own: 1 to 7% of each element's values, and 0.2% of the outcomes."""
    hospitals = files.claims["PRVDR_NUM"]
    for kind, median in {"no clinical values": 0.04, "no POA flags": 0.01, "rejected": 0.003}.items():
        CLAIM_DAMAGES[kind][0](files, _own_shares(rng, hospitals, median))
    CLAIM_DAMAGES["unknown codes"][0](files, _own_shares(rng, hospitals, 0.003))
    places = files.results["claim_id"].map(hospitals.groupby(files.claims["CLM_ID"]).first())
    files.results = files.results[~_own_shares(rng, places + files.results["code"], 0.03)]


def patient_table(seed: int, hospitals: int = 30, rows: int = 12_000) -> pd.DataFrame:
    """Hospitals differ in size, care, patients and ordinary missing values."""
    rng = np.random.default_rng([seed, 1])
    hospital = rng.choice(hospitals, rows, p=rng.dirichlet(np.full(hospitals, 2.0)))
    effect, mix = rng.normal(0, 0.3, hospitals)[hospital], rng.normal(0, 0.3, hospitals)[hospital]
    frame = pd.DataFrame(
        {
            "hospital": [f"{number:03}" for number in hospital],
            "age": rng.integers(65, 95, rows),
            "severity": rng.normal(mix, 1),
            "shock": rng.binomial(1, expit(mix - 1.8)).astype(float),
            "ward": rng.choice(["a", "b", "c"], rows),
        }
    )
    risk = 0.03 * (frame["age"] - 80) + 0.8 * frame["severity"] + 1.2 * frame["shock"] + 0.5 * (frame["ward"] == "c")
    frame["died"] = rng.binomial(1, expit(risk + effect - 3)).astype(float)
    for name, median in {"severity": 0.05, "shock": 0.02, "ward": 0.02, "died": 0.002}.items():
        frame[name] = frame[name].mask(_own_shares(rng, frame["hospital"], median))
    return frame


def rate_table(frame: pd.DataFrame) -> pd.DataFrame:
    return profile_patients(usable_patients(frame, ROLES, "fill", 0.05), ROLES, Settings()).hospital_ratings
