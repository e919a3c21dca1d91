"""Simulated stays as rows of the raw files: CCW's inpatient, enrolment and hospice files, and clinical results."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.simulate import days
from pipeline.simulate.batch import ELIGIBLE, EMPTY, NEVER, NO_CONDITION, Batch, Secondary, pack, run_ends, run_starts
from pipeline.simulate.code_tables import code_sets, principal, spellings, table
from pipeline.simulate.conditions import term_values
from pipeline.simulate.days import NO_DAY, Span
from pipeline.simulate.model import OTHER_FACILITIES, Hospitals

_STILL_A_PATIENT = 30
_TWO_DIGITS = [f"{number:02d}" for number in range(100)]

# Connecticut's eight counties, in rough proportion to their people.
COUNTIES = {
    "09001": 0.26,
    "09003": 0.25,
    "09005": 0.05,
    "09007": 0.05,
    "09009": 0.24,
    "09011": 0.08,
    "09013": 0.04,
    "09015": 0.03,
}
_RACES = {1: 0.82, 2: 0.09, 3: 0.01, 4: 0.025, 5: 0.05, 6: 0.005}
_HOSPICE = "561501"
_HOSPICE_DAYS = 90
_HOSPICE_CLAIM_IDS = 5 * 10**12

# Every third hospital reports these in other units: the unit, and the factor and offset that lead to it.
_METRIC = {"temperature": ("Cel", 1 / 1.8, -32 / 1.8), "creatinine": ("umol/L", 88.4, 0.0)}
_DAY_MINUTES = 24 * 60


def file_rows(
    rng: np.random.Generator, batch: Batch, claims: pd.DataFrame, span: Span, hospitals: Hospitals
) -> Iterator[tuple[str, int, pa.Table]]:
    """Each kind of file by calendar year, as CCW delivers them."""
    hospital_ids = list(hospitals.directory["hospital_id"])
    for year, group in claims.groupby(days.YEAR[claims["end"]]):
        rows = _claim_rows(rng, group, batch.secondary, hospital_ids)
        yield "claims/inpatient", year, rows
        yield "claims/inpatient_resent", year, rows.take(np.flatnonzero(group["is_resent"]))
    for year, rows in _hospice_rows(claims, span):
        yield "claims/hospice", year, rows
    for year, rows in _enrolment_rows(rng, batch.patients, claims, span):
        yield "claims/beneficiary", year, rows
    if batch.first_values is not None:
        is_reported = claims["is_acute"] & ~claims["is_later"] & claims["age"].between(65, 94)
        reported = claims[is_reported & span.holds(claims["discharge"])]
        for year, group in reported.groupby(days.YEAR[reported["admission"]]):
            yield "clinical/results", year, _result_rows(rng, group, batch.first_values[group.index])


def coded(numbers: "np.ndarray | pd.Series", texts: Iterable[str]) -> pa.Array:
    """Each number's text; a negative one is an empty cell."""
    indices = np.asarray(numbers, np.int16)
    return pa.DictionaryArray.from_arrays(pa.array(indices, mask=indices < 0), pa.array(list(texts)), safe=False)


def dates(day_numbers: "np.ndarray | pd.Series") -> pa.Array:
    indices = np.asarray(day_numbers, np.int32)
    return pa.DictionaryArray.from_arrays(pa.array(indices, mask=indices == days.NO_DAY), _date_texts())


@cache
def _date_texts() -> pa.Array:
    return pa.array(days.YYYYMMDD).cast(pa.string())


def bill(stays: pd.DataFrame) -> pd.DataFrame:
    """A row per claim, indexed by its stay. A stay across 30 June is counted under its later bill."""
    is_split = (stays["later_diagnosis"] != EMPTY).to_numpy()
    rows = np.repeat(np.arange(len(stays)), 1 + is_split)
    claims, is_later = stays.iloc[rows], ~run_starts(rows)
    is_interim = is_split[rows] & ~is_later
    crosses = days.MORTALITY_YEAR[claims["first_bill_end"]] != days.MORTALITY_YEAR[claims["discharge"]]
    is_merged = np.where(crosses, is_interim, is_later)
    return claims.assign(
        is_later=is_later,
        start=np.where(is_later, claims["first_bill_end"] + 1, claims["admission"]),
        end=np.where(is_interim, claims["first_bill_end"], claims["discharge"]),
        status=np.where(is_interim, _STILL_A_PATIENT, claims["status"]),
        **{name: fates.mask(is_merged, "merged") for name, fates in claims.filter(like="disposition").items()},
    )


def _claim_rows(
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
    is_exempt = np.append(np.char.startswith(written[-len(table("secondary_diagnoses")) :], "Z"), True)
    for slot, code in enumerate(codes):
        columns[f"ICD_DGNS_CD{slot + 2}"] = coded(np.where(code == EMPTY, EMPTY, code + offset), written)
        columns[f"CLM_POA_IND_SW{slot + 2}"] = coded(np.where(is_exempt[code], EMPTY, is_poa[slot]), ["N", "Y"])
    return columns


def _procedure_columns(rng: np.random.Generator, claims: pd.DataFrame, is_icd10: np.ndarray) -> dict[str, pa.Array]:
    """A reoperation is listed before the operation that defines the division, and dated after it."""
    others, operations = table("procedures"), table("principal_diagnoses")
    admission, last = claims["admission"].to_numpy(), claims["first_bill_end"].to_numpy()
    operated = np.minimum(admission + rng.geometric(0.6, len(claims)) - 1, last)
    operated = np.where(claims["operation_day"] == NO_DAY, operated, claims["operation_day"])
    is_reoperation = (others["kind"] == "reoperation").to_numpy()
    is_done = 100 * rng.random((len(claims), len(others)), np.float32) < others["percent"].to_numpy()
    is_done[:, is_reoperation] &= (claims["has_surgery"].to_numpy() & (operated < last))[:, None]
    has_added = claims["has_surgery"] & operations["added_icd10"].notna().to_numpy()[claims["principal"]]
    is_done = np.column_stack([is_done, claims["has_surgery"], has_added]) & ~claims["is_later"].to_numpy()[:, None]

    written = [
        code
        for version in ("icd9", "icd10")
        for code in pd.concat(
            [others[version], operations[f"procedure_{version}"], operations[f"added_{version}"]]
        ).fillna("")
    ]
    offset, operation = is_icd10 * (len(written) // 2), len(others) + claims["principal"].to_numpy()
    columns = {}
    for slot, done in enumerate(pack(is_done, len(others) + 1).T, start=1):
        code = np.where(done < len(others), done, operation + (done - len(others)) * len(operations)) + offset
        day = np.where(np.append(is_reoperation, [False, False])[done], last, operated)
        columns[f"ICD_PRCDR_CD{slot}"] = coded(np.where(done == EMPTY, EMPTY, code), written)
        columns[f"PRCDR_DT{slot}"] = dates(np.where(done == EMPTY, NO_DAY, day))
    return columns


def truth_rows(claims: pd.DataFrame) -> pa.Table:
    """Division, risk and outcome are given for eligible stays only."""
    is_out = (claims["disposition"] != ELIGIBLE).to_numpy()
    groups = claims["coded_groups"].to_numpy()
    # After an operation, a death may come in time for its own measure and too late for this one.
    claims = claims.assign(died=claims["died"] & (claims["death"] <= claims["admission"] + 30))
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


def readmission_truth_rows(claims: pd.DataFrame) -> pa.Table:
    """The log odds of an unplanned return at an average hospital, if the patient lives, and the hospital's effect."""
    figures = {name: claims[f"return_{name}"].to_numpy() for name in ("log_odds", "effect")}
    return pa.table({"claim_id": pa.array(claims["claim_id"].to_numpy()).cast(pa.string()), **figures})


def condition_truth_rows(claims: pd.DataFrame) -> pa.Table:
    """The claims with a condition. Risk, outcome and the terms of its model are given for eligible stays only."""
    claims = claims[claims["condition"] != NO_CONDITION].reset_index(drop=True)
    names, fates = table("conditions")["condition"], claims["condition_disposition"]
    is_out = (fates != ELIGIBLE).to_numpy()
    terms = pd.concat(term_values(claims[~is_out & (claims["condition"] == number)], number) for number in names.index)
    return pa.table(
        {
            "claim_id": pa.array(claims["claim_id"].to_numpy()).cast(pa.string()),
            "measure_id": coded(claims["condition"], names),
            "year": days.MORTALITY_YEAR[claims["end"]],
            "disposition": coded(fates.cat.codes, fates.cat.categories),
            **{name: pa.array(claims[name].to_numpy(), mask=is_out) for name in ("risk", "died")},
            **{term: pa.array(values, pa.int8()) for term, values in terms.reindex(claims.index).items()},
        }
    )


def _enrolment_rows(
    rng: np.random.Generator, patients: pd.DataFrame, claims: pd.DataFrame, span: Span
) -> Iterator[tuple[int, pa.Table]]:
    """For each calendar year, the patients with a month of Part A. A death is in the file of its year."""
    last = claims[run_ends(claims["patient"].to_numpy())]
    death, count = last["death"].to_numpy(), len(last)
    people = patients.iloc[last["patient"]].assign(
        patient_id=last["patient_id"].to_numpy(),
        death=death,
        last_month=np.where(death == NO_DAY, NEVER, days.MONTH[np.maximum(death, last["end"])]),
        sex=2 - last["male"].to_numpy() if "male" in last else 1 + (rng.random(count) < 0.55),
        race=rng.choice(list(_RACES), count, p=list(_RACES.values())),
        county=rng.choice(len(COUNTIES), count, p=list(COUNTIES.values())),
    )
    for year in span.calendar_years:
        is_enrolled = (people["part_a_from"] < 12 * (year + 1)) & (people["last_month"] >= 12 * year)
        yield year, _year_rows(people[is_enrolled], year)


def _year_rows(people: pd.DataFrame, year: int) -> pa.Table:
    months = 12 * year + np.arange(12)[:, None]
    has_part_a = (people["part_a_from"].to_numpy() <= months) & (months <= people["last_month"].to_numpy())
    has_hmo = has_part_a & (months < people["fee_for_service_from"].to_numpy())
    # Without the conditions, all have Part B beside Part A, and the files do not count its months.
    has_part_b = has_part_a & np.asarray(people.get("has_part_b", True))
    return pa.table(
        {
            "BENE_ID": people["patient_id"].to_numpy(),
            "BENE_ENROLLMT_REF_YR": pa.repeat(str(year), len(people)),
            "BENE_BIRTH_DT": dates(people["birth"]),
            "BENE_DEATH_DT": dates(np.where(days.YEAR[people["death"]] == year, people["death"], NO_DAY)),
            "SEX_IDENT_CD": people["sex"].to_numpy(),
            "BENE_RACE_CD": people["race"].to_numpy(),
            "STATE_CNTY_FIPS_CD_01": coded(people["county"], COUNTIES),
            "BENE_HI_CVRAGE_TOT_MONS": has_part_a.sum(axis=0),
            **({"BENE_SMI_CVRAGE_TOT_MONS": has_part_b.sum(axis=0)} if "has_part_b" in people else {}),
            "BENE_HMO_CVRAGE_TOT_MONS": has_hmo.sum(axis=0),
            **{
                f"MDCR_ENTLMT_BUYIN_IND_{n:02d}": coded(parts, "013")
                for n, parts in enumerate(1 * has_part_a + has_part_b, 1)
            },
            **{f"HMO_IND_{n:02d}": coded(has, "0C") for n, has in enumerate(has_hmo, 1)},
        }
    )


def _hospice_rows(claims: pd.DataFrame, span: Span) -> Iterator[tuple[int, pa.Table]]:
    """One claim for each spell of hospice care, by the calendar year in which it ends."""
    spells = claims[(claims["hospice_start"] != NO_DAY) & ~claims["is_later"]]
    start, death = spells["hospice_start"].to_numpy(), spells["death"].to_numpy()
    end = np.where(death == NO_DAY, start + _HOSPICE_DAYS, death).clip(start, span.last_day)
    rows = pa.table(
        {
            "BENE_ID": spells["patient_id"].to_numpy(),
            "CLM_ID": spells["claim_id"].to_numpy() + _HOSPICE_CLAIM_IDS,
            "NCH_CLM_TYPE_CD": pa.repeat("50", len(spells)),
            "CLM_FROM_DT": dates(start),
            "CLM_THRU_DT": dates(end),
            "PRVDR_NUM": pa.repeat(_HOSPICE, len(spells)),
            "CLM_HOSPC_START_DT_ID": dates(start),
        }
    )
    for year in span.calendar_years:
        yield year, rows.filter(days.YEAR[end] == year)


def _result_rows(rng: np.random.Generator, claims: pd.DataFrame, first_values: np.ndarray) -> pa.Table:
    """The first values, and results that must not count: repeats, and ones taken too late."""
    elements = table("clinical_elements")
    is_measured = ~np.isnan(first_values)
    has_later = rng.random(first_values.shape) < np.where(is_measured, 0.04, 0.3)
    claim, element, is_later = np.nonzero(np.stack([is_measured, has_later], axis=2))
    value = np.where(is_later, elements["median"].to_numpy()[element], first_values[claim, element])

    last_minute = np.where(elements["is_laboratory"], 600, 60)[element]
    delay = np.where(is_measured[claim, element], 30, 2 * _DAY_MINUTES)
    minutes = np.where(is_later, last_minute + delay, rng.integers(-180, last_minute))
    admitted = (claims["admission"].to_numpy() - days.day(1970, 1, 1)) * _DAY_MINUTES
    admitted += rng.integers(1, _DAY_MINUTES, len(claims))

    units, unit = list(elements["unit"]), element.copy()
    is_metric = (claims["hospital"].to_numpy() % 3 == 0)[claim]
    for name, (metric_unit, factor, offset) in _METRIC.items():
        rows = is_metric & (elements["element"] == name).to_numpy()[element]
        value[rows], unit[rows] = (value[rows] * factor + offset).round(2), len(units)
        units.append(metric_unit)
    return pa.table(
        {
            "patient_id": claims["patient_id"].to_numpy()[claim],
            "claim_id": claims["claim_id"].to_numpy()[claim],
            "admitted_at": _timestamps(admitted).cast(pa.string()).take(claim),
            "observed_at": _timestamps(admitted[claim] + minutes),
            "code": coded(element, elements["loinc"]),
            "value": value,
            "unit": coded(unit, units),
        }
    )


def _timestamps(minutes: np.ndarray) -> pa.Array:
    return pa.array(60 * minutes, pa.timestamp("s"))
