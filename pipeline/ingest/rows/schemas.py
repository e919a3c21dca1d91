"""The parsed form of each kind of row. `pipeline/ingest/tables.py` describes the columns."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from pipeline.ingest.rows.arrays import typed

_ID, _TEXT = pa.string(), pa.dictionary(pa.int32(), pa.string())
_DATE, _MOMENT, _FLAG, _SMALL, _WHOLE = pa.date32(), pa.timestamp("s"), pa.bool_(), pa.int16(), pa.int32()
_PLACE = {"source_file": _TEXT, "source_row": pa.int64()}
_PERSON = {"patient_id": _ID, "data_source": _TEXT}
_TRAITS = {"sex": _SMALL, "race": _SMALL, "county_fips": _TEXT, "county_ssa": _WHOLE}
_LIFE = {"birth_date": _DATE, "death_date": _DATE, "is_death_verified": _FLAG}
_VERSION = {"claim_group": _ID, "processed_date": _DATE, "frequency_code": _TEXT, "is_final_action": _FLAG}
EXTRA = pa.map_(pa.string(), pa.string())

SCHEMAS = {
    kind: pa.schema(columns)
    for kind, columns in {
        "claims": {
            **_PLACE,
            **_PERSON,
            **_TRAITS,
            **_VERSION,
            "claim_id": _ID,
            "line": _SMALL,
            "hospital_id": _ID,
            "invalid_reason": _TEXT,
            "is_acute_hospital": _FLAG,
            "admission_date": _DATE,
            "discharge_date": _DATE,
            "admission_day": _WHOLE,
            "discharge_day": _WHOLE,
            "admitted_at": _MOMENT,
            "discharge_status": _TEXT,
            "is_status_presumed": _FLAG,
            "lacks_length": _FLAG,
            "icd_version": _SMALL,
            "principal_diagnosis": _TEXT,
            "secondary_diagnoses": pa.list_(_TEXT),
            "poa_flags": pa.list_(_FLAG),
            "is_principal_poa": _FLAG,
            "poa_letters": _ID,
            "principal_poa_letter": _ID,
            "procedures": pa.list_(_TEXT),
            "procedure_dates": pa.list_(_DATE),
            **dict.fromkeys(("age", "age_band", "age_days", "drg", "mdc"), _SMALL),
            **dict.fromkeys(("admission_source", "point_of_origin", "admission_type"), _TEXT),
            "extra": EXTRA,
        },
        "patients": {
            "source_file": _TEXT,
            "processed_date": _DATE,
            **_PERSON,
            **_LIFE,
            "is_dead": _FLAG,
            **_TRAITS,
            **dict.fromkeys(("year", "part_a_months", "hmo_months", "part_a_count", "hmo_count"), _SMALL),
            **dict.fromkeys(("part_b_months", "part_b_count", "payer"), _SMALL),
            "extra": EXTRA,
            "start_date": _DATE,
            "end_date": _DATE,
        },
        "hospice": {**_PERSON, **_VERSION, "claim_id": _ID, "start_date": _DATE, "end_date": _DATE},
        "history": {
            **_PERSON,
            **_VERSION,
            "claim_id": _ID,
            "setting": _TEXT,
            "service_date": _DATE,
            "through_date": _DATE,
            "hospital_id": _ID,
            "is_emergency": _FLAG,
            "is_denied": _FLAG,
            "icd_version": _SMALL,
            "diagnoses": pa.list_(_TEXT),
            "procedures": pa.list_(_TEXT),
        },
        "revenue": {**_PERSON, "claim_id": _ID},
        "rooms": {**_PLACE, **_PERSON, "claim_id": _ID, "revenue_centre": _SMALL},
        "diagnoses": {
            "claim_id": _ID,
            "code": _TEXT,
            "icd_version": _SMALL,
            **dict.fromkeys(("is_principal", "is_admitting"), _FLAG),
            "poa_letter": _ID,
        },
        "procedures": {"claim_id": _ID, "code": _TEXT, "icd_version": _SMALL, "procedure_date": _DATE},
        "clinical": {
            "claim_id": _ID,
            "patient_id": _ID,
            "code": _TEXT,
            "unit": _TEXT,
            "value": pa.float64(),
            "observed_at": _MOMENT,
            "has_time": _FLAG,
            "admitted_at": _MOMENT,
        },
        "rejects": {**_PLACE, "reason": _TEXT},
    }.items()
}

Values = Mapping[str, pa.Array | np.ndarray]
Part = tuple[str, pa.Table]
"""Some parsed rows, and their kind."""


def part(kind: str, values: Values, is_kept: np.ndarray) -> Part:
    """Columns that are not given are NULL."""
    schema = SCHEMAS[kind]
    table = pa.table([_column(values.get(column.name), column.type, len(is_kept)) for column in schema], schema=schema)
    return kind, table if is_kept.all() else table.filter(is_kept)


def constant(text: str, count: int) -> pa.Array:
    return pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), pa.array([text]))


def _column(values: pa.Array | np.ndarray | None, kind: pa.DataType, count: int) -> pa.Array:
    if values is None:
        return pa.nulls(count, kind)
    return typed(values.astype(float, copy=False), kind) if isinstance(values, np.ndarray) else values
