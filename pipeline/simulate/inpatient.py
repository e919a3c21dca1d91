"""Stays as inpatient claims in the CCW layout, and what should become of each claim."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.simulate import days, runs
from pipeline.simulate.catalog import code_sets, principal, spellings, table
from pipeline.simulate.coding import EMPTY, SECONDARY_SLOTS, Secondary, pack
from pipeline.simulate.days import NO_DAY
from pipeline.simulate.exclusions import ELIGIBLE
from pipeline.simulate.hospitals import OTHER_FACILITIES
from pipeline.simulate.output import coded, dates

_STILL_A_PATIENT = 30
_TWO_DIGITS = [f"{number:02d}" for number in range(100)]


def bill(stays: pd.DataFrame) -> pd.DataFrame:
    """A row per claim, indexed by its stay. A stay across 30 June is counted under its later bill."""
    is_split = (stays["later_diagnosis"] != EMPTY).to_numpy()
    rows = np.repeat(np.arange(len(stays)), 1 + is_split)
    claims, is_later = stays.iloc[rows], ~runs.starts(rows)
    is_interim = is_split[rows] & ~is_later
    crosses = days.MORTALITY_YEAR[claims["first_bill_end"]] != days.MORTALITY_YEAR[claims["discharge"]]
    return claims.assign(
        is_later=is_later,
        start=np.where(is_later, claims["first_bill_end"] + 1, claims["admission"]),
        end=np.where(is_interim, claims["first_bill_end"], claims["discharge"]),
        status=np.where(is_interim, _STILL_A_PATIENT, claims["status"]),
        disposition=claims["disposition"].mask(np.where(crosses, is_interim, is_later), "merged"),
    )


def claim_rows(
    rng: np.random.Generator, claims: pd.DataFrame, secondary: Secondary, hospital_ids: Sequence[str]
) -> pa.Table:
    count = len(claims)
    code_set = code_sets(claims["end"])
    facility = np.where(
        claims["is_acute"], claims["hospital"], len(hospital_ids) + claims["hospital"] % len(OTHER_FACILITIES)
    )
    is_elective = claims["has_surgery"] & (rng.random(count) < 0.6)
    diagnoses = _diagnosis_columns(claims, secondary, code_set)
    return pa.table(
        {
            "BENE_ID": claims["patient_id"].to_numpy(),
            "CLM_ID": claims["claim_id"].to_numpy(),
            "NCH_CLM_TYPE_CD": pa.repeat("60", count),
            "CLM_FROM_DT": dates(claims["start"]),
            "CLM_THRU_DT": dates(claims["end"]),
            "PRVDR_NUM": coded(np.where(claims["lacks_hospital"], EMPTY, facility), [*hospital_ids, *OTHER_FACILITIES]),
            "CLM_ADMSN_DT": dates(claims["admission"]),
            "CLM_IP_ADMSN_TYPE_CD": np.where(is_elective, 3, 1),
            "CLM_SRC_IP_ADMSN_CD": np.where(claims["transfers_before"] > 0, 4, 1),
            "NCH_BENE_DSCHRG_DT": dates(np.where(claims["status"] == _STILL_A_PATIENT, NO_DAY, claims["end"])),
            "PTNT_DSCHRG_STUS_CD": coded(claims["status"], _TWO_DIGITS),
            "CLM_DRG_CD": coded(principal("drg", claims), [f"{number:03d}" for number in range(1000)]),
            "PRNCPAL_DGNS_CD": diagnoses["ICD_DGNS_CD1"],
            **diagnoses,
            **_procedure_columns(rng, claims, is_icd10=code_set > 0),
        }
    )


def _diagnosis_columns(claims: pd.DataFrame, secondary: Secondary, code_set: np.ndarray) -> dict[str, pa.Array]:
    codes, is_poa = secondary.codes[claims.index], secondary.is_poa[claims.index]
    is_later = claims["is_later"].to_numpy()
    codes[is_later, 0], is_poa[is_later, 0] = claims["later_diagnosis"][is_later], False
    codes, is_poa = np.ascontiguousarray(codes.T), np.ascontiguousarray(is_poa.T)

    first = claims["principal"] + code_set * len(table("principal_diagnoses"))
    columns = {
        "ICD_DGNS_CD1": coded(first, spellings("principal_diagnoses")),
        "CLM_POA_IND_SW1": pa.repeat("Y", len(claims)),
    }
    written, offset = spellings("secondary_diagnoses"), code_set * len(table("secondary_diagnoses"))
    # Status codes are exempt from the flag.
    is_exempt = np.append(table("secondary_diagnoses")["icd10"].str.startswith("Z"), True)
    for slot in range(SECONDARY_SLOTS):
        code = codes[slot]
        columns[f"ICD_DGNS_CD{slot + 2}"] = coded(np.where(code == EMPTY, EMPTY, code + offset), written)
        columns[f"CLM_POA_IND_SW{slot + 2}"] = coded(np.where(is_exempt[code], EMPTY, is_poa[slot]), ["N", "Y"])
    return columns


def _procedure_columns(rng: np.random.Generator, claims: pd.DataFrame, is_icd10: np.ndarray) -> dict[str, pa.Array]:
    """A reoperation is listed before the operation that defines the division, and dated after it."""
    others, operations = table("procedures"), table("principal_diagnoses")
    admission, last = claims["admission"].to_numpy(), claims["first_bill_end"].to_numpy()
    operated = np.minimum(admission + rng.geometric(0.6, len(claims)) - 1, last)
    is_reoperation = (others["kind"] == "reoperation").to_numpy()
    is_done = 100 * rng.random((len(claims), len(others)), np.float32) < others["percent"].to_numpy()
    is_done[:, is_reoperation] &= (claims["has_surgery"].to_numpy() & (operated < last))[:, None]
    is_done = np.column_stack([is_done, claims["has_surgery"]]) & ~claims["is_later"].to_numpy()[:, None]

    written = [
        code
        for version in ("icd9", "icd10")
        for code in (*others[version], *operations[f"procedure_{version}"].fillna(""))
    ]
    offset, operation = is_icd10 * (len(written) // 2), len(others) + claims["principal"].to_numpy()
    columns = {}
    for slot, done in enumerate(pack(is_done, is_done.shape[1]).T, start=1):
        code = np.where(done == len(others), operation, done) + offset
        day = np.where(np.append(is_reoperation, False)[done], last, operated)
        columns[f"ICD_PRCDR_CD{slot}"] = coded(np.where(done == EMPTY, EMPTY, code), written)
        columns[f"PRCDR_DT{slot}"] = dates(np.where(done == EMPTY, NO_DAY, day))
    return columns


def truth_rows(claims: pd.DataFrame) -> pa.Table:
    """Division, risk and outcome are given for eligible stays only."""
    is_out = (claims["disposition"] != ELIGIBLE).to_numpy()
    groups = claims["coded_groups"].to_numpy()
    return pa.table(
        {
            "claim_id": pa.array(claims["claim_id"].to_numpy()).cast(pa.string()),
            "patient_id": pa.array(claims["patient_id"].to_numpy()).cast(pa.string()),
            "year": days.MORTALITY_YEAR[claims["end"]],
            "disposition": coded(claims["disposition"].cat.codes, claims["disposition"].cat.categories),
            "division": coded(np.where(is_out, EMPTY, claims["division"]), table("divisions")["division"]),
            **{name: pa.array(claims[name].to_numpy(), mask=is_out) for name in ("age", "risk", "died")},
            **{
                group: pa.array((groups >> bit) & 1 == 1, mask=is_out)
                for bit, group in enumerate(table("risk_groups")["group"])
            },
        }
    )
