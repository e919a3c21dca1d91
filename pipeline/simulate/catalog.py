"""The simulator's own tables. They state what each code means, so its truth owes nothing to the code maps."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

_FOLDER = Path(__file__).parent / "tables"
_CODE_COLUMNS = ("icd9", "icd10", "icd10_2021", "procedure_icd9", "procedure_icd10")


@cache
def table(name: str) -> pd.DataFrame:
    return pd.read_csv(_FOLDER / f"{name}.csv", dtype=dict.fromkeys(_CODE_COLUMNS, "str"))


def group_bits(codes: pd.DataFrame) -> np.ndarray:
    """Each code's risk group as a bit, in the order of the table of groups; 0 where it has none."""
    bits = {group: 1 << bit for bit, group in enumerate(table("risk_groups")["group"])}
    return np.array([bits.get(group, 0) for group in codes["risk_group"]], np.int32)


def principal(column: str, stays: pd.DataFrame) -> np.ndarray:
    """A numeric column of the table of principal diagnoses, for each stay."""
    return np.asarray(table("principal_diagnoses")[column].to_numpy()[stays["principal"].to_numpy()])


def has_principal(kind: str, stays: pd.DataFrame) -> np.ndarray:
    return np.asarray((table("principal_diagnoses")["kind"] == kind).to_numpy()[stays["principal"].to_numpy()])


def division_numbers() -> np.ndarray:
    """Each principal diagnosis's row in the table of divisions; -1 for one that excludes the stay."""
    return pd.Index(table("divisions")["division"]).get_indexer(table("principal_diagnoses")["kind"])
