"""Patients: their lives, enrolment, hospice care, vital signs and laboratory results."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.ingest.rows.arrays import is_blank, month_start
from pipeline.ingest.rows.cells import Cells, Faults
from pipeline.ingest.rows.extras import extra_values
from pipeline.ingest.rows.schemas import Part, constant, part
from pipeline.ingest.values.dates import DAY_SECONDS
from pipeline.ingest.values.numbers import ELEMENT_NAMES
from pipeline.ingest.values.reading import Mark
from pipeline.ingest.values.words import HISPANIC, PAYERS

MONTHS = range(1, 13)
_MONTH_BITS = 2.0 ** np.arange(12)


def patient_rows(cells: Cells) -> Iterator[Part]:
    patient, faults = cells.identifiers("patient_id"), Faults(cells)
    life, enrolment, year = life_dates(cells), _enrolment(cells), cells.numbers("year")
    start, end = cells.days("start_date"), cells.days("end_date")
    faults.required("patient_id", patient)
    faults.readable("birth_date", "birth_year", "death_date", "is_dead")
    faults.readable("start_date", "end_date", "part_a_count", "hmo_count")
    if cells.match.is_yearly:
        faults.required("year", year)
    faults.add(end < start, f"{cells.column_of('end_date')} is before the start")
    values = {"patient_id": patient, "data_source": data_sources(cells), "start_date": start, "end_date": end}
    values["processed_date"] = cells.days("processed_date")
    is_sound = faults.is_sound
    # An unknown payer gives no cover and is rejected, but the row's dates of birth and death still count.
    payer = cells.numbers("payer")
    values["payer"] = np.where(cells.is_marked(Mark.UNREADABLE, "payer"), PAYERS["other"], payer)
    is_in_hospice = cells.numbers("is_in_hospice") == 1
    faults.readable("payer", "is_in_hospice")
    yield part(
        "patients",
        {**values, **life, **traits(cells), **enrolment, "year": year, "extra": extra_values(cells)},
        is_sound,
    )
    yield faults.rejects()

    tally, deaths = cells.tally, life["death_date"][is_sound & ~np.isnan(life["death_date"])]
    tally.count("deaths", deaths)
    tally.count("patients", deaths)
    for month in MONTHS:
        tally.count("patients", month_start(np.unique(year[is_sound]), month))
    if cells.match.is_yearly:
        tally.count("enrolment", month_start(np.unique(year[is_sound]), 7))
        is_counted = is_sound & np.isnan(enrolment["part_a_months"]) & (enrolment["part_a_count"] > 0)
        tally.count("counted_enrolment", month_start(np.unique(year[is_counted]), 7))
        tally.count("part_b", month_start(np.unique(year[is_sound & ~np.isnan(enrolment["part_b_count"])]), 7))
    is_span = is_sound & ~np.isnan(start)
    tally.count_span("enrolment", start[is_span], end[is_span])
    is_unstated = is_span & faults.is_sound & np.isnan(payer)
    tally.count_span("unstated_payers", start[is_unstated], end[is_unstated])
    if (is_in_hospice := is_span & is_in_hospice).any():
        yield part("hospice", values, is_in_hospice)
        tally.count_span("hospice", start[is_in_hospice], end[is_in_hospice])


def hospice_rows(cells: Cells) -> Iterator[Part]:
    patient, faults = cells.identifiers("patient_id"), Faults(cells)
    start, end = np.fmin(cells.days("hospice_start"), cells.days("start_date")), cells.days("end_date")
    faults.required("patient_id", patient)
    faults.required("start_date" if cells.has("start_date") else "hospice_start", start)
    faults.readable("hospice_start", "end_date")
    faults.add(end < start, f"{cells.column_of('end_date')} is before the start")
    values = {"patient_id": patient, "data_source": data_sources(cells), "start_date": start, "end_date": end}
    values |= {"claim_id": cells.identifiers("claim_id"), **bill_version(cells, faults)}
    yield part("hospice", values, faults.is_sound)
    yield faults.rejects()
    cells.tally.count_span("hospice", start[faults.is_sound], end[faults.is_sound])


def bill_version(cells: Cells, faults: Faults) -> dict[str, pa.Array | np.ndarray]:
    """What tells whether a bill stands, and orders it among the other versions of its claim."""
    version = {
        "claim_group": cells.identifiers("claim_group"),
        "processed_date": cells.days("processed_date"),
        "frequency_code": cells.texts("frequency_code"),
        "is_final_action": cells.numbers("is_final_action"),
    }
    faults.readable("frequency_code", "is_final_action")
    return version


def life_dates(cells: Cells) -> dict[str, np.ndarray]:
    """A birth known only by its year is put on 1 July; MIMIC's age rises on 1 January."""
    if cells.has("birth_year"):
        month, day = (
            np.nan_to_num(cells.numbers("birth_month"), nan=7),
            np.nan_to_num(cells.numbers("birth_day"), nan=1),
        )
        birth = month_start(cells.numbers("birth_year"), month) + day - 1
    elif cells.has("anchor_year"):
        birth = month_start(cells.numbers("anchor_year") - cells.numbers("anchor_age"), 1)
    else:
        birth = cells.days("birth_date")
    return {
        "birth_date": birth,
        "death_date": cells.days("death_date"),
        "is_death_verified": cells.numbers("is_death_verified") == 1,
        "is_dead": cells.numbers("is_dead"),
    }


def traits(cells: Cells) -> dict[str, pa.Array | np.ndarray]:
    county = cells.numbers("ssa_county")
    return {
        "sex": cells.numbers("sex"),
        "race": _race(cells),
        "county_fips": _county(cells),
        # Some files repeat the state in the county's code.
        "county_ssa": np.where(county >= 1000, county, 1000 * cells.numbers("ssa_state") + county),
    }


def _race(cells: Cells) -> np.ndarray:
    """Hispanic origin goes before race. Beside an ethnicity that cannot be read, the group is unknown."""
    race = cells.numbers("race")
    if not cells.has("ethnicity"):
        return race
    is_hispanic = (cells.numbers("ethnicity") == 1) | (race == HISPANIC)
    return np.select([is_hispanic, cells.is_marked(Mark.UNREADABLE, "ethnicity")], [HISPANIC, np.nan], race)


def _county(cells: Cells) -> pa.Array:
    """With a comma and its state, where the file has one and the county needs it."""
    county = cells.texts("county_fips")
    if not cells.has("state"):
        return county
    county, state = county.cast(pa.string()), cells.texts("state").cast(pa.string())
    is_whole = pc.match_substring_regex(county, r"^(0[1-9]|[1-9]\d)\d{3}$|,")
    joined = pc.coalesce(pc.binary_join_element_wise(county.fill_null("00000"), state, ", "), county)
    return pc.if_else(is_whole.fill_null(False), county, joined).dictionary_encode()


def data_sources(cells: Cells) -> pa.Array:
    sources = cells.texts("data_source")
    cells.tally.data_sources.update(sources.dictionary.to_pylist())
    return sources


def _enrolment(cells: Cells) -> dict[str, np.ndarray]:
    """Months as bits where both Part A and HMO come month by month; their counts in any case."""
    part_a, part_a_count = _months(cells, "part_a")
    hmo, hmo_count = _months(cells, "hmo")
    part_b, part_b_count = _months(cells, "part_b")
    is_monthly = ~np.isnan(part_a) & ~(np.isnan(hmo) & (hmo_count > 0))
    return {
        "part_a_months": np.where(is_monthly, part_a, np.nan),
        "hmo_months": np.where(is_monthly, np.nan_to_num(hmo), np.nan),
        "part_a_count": part_a_count,
        "hmo_count": hmo_count,
        "part_b_months": part_b,
        "part_b_count": part_b_count,
    }


def _months(cells: Cells, cover: str) -> tuple[np.ndarray, np.ndarray]:
    count = cells.numbers(f"{cover}_count")
    if not cells.has(f"{cover}_months"):
        return np.full(len(cells), np.nan), count
    flags = cells.slots(f"{cover}_months", MONTHS)
    is_stated, is_covered = ~np.isnan(flags).all(axis=0), flags == 1
    return np.where(is_stated, _MONTH_BITS @ is_covered, np.nan), np.where(is_stated, is_covered.sum(axis=0), count)


def result_rows(cells: Cells) -> Iterator[Part]:
    """Codes and units stay as written until a year's rule tables read them."""
    claim, patient, faults = cells.identifiers("claim_id"), cells.identifiers("patient_id"), Faults(cells)
    (day, seconds), (admission, admission_seconds) = cells.moments("observed_at"), cells.moments("admitted_at")
    faults.readable("claim_id", "patient_id", "admitted_at")
    faults.add(is_blank(claim) & is_blank(patient), "it names neither a claim nor a patient")
    if cells.has("observed_at"):
        faults.required("observed_at", day)
    shared = {
        "claim_id": claim,
        "patient_id": patient,
        "observed_at": day * DAY_SECONDS + np.nan_to_num(seconds),
        "has_time": ~np.isnan(seconds),
        "admitted_at": np.where(admission_seconds > 0, admission * DAY_SECONDS + admission_seconds, np.nan),
    }
    if cells.has("value"):
        result = {
            "code": _test_names(cells, "code"),
            "value": cells.results("value"),
            "unit": _test_names(cells, "unit"),
        }
        yield part("clinical", shared | result, faults.is_sound)
    for element in filter(cells.has, ELEMENT_NAMES):
        value = cells.results(element)
        result = {"code": constant(element, len(cells)), "value": value, "unit": cells.texts(f"{element}_unit")}
        yield part("clinical", shared | result, faults.is_sound & ~np.isnan(value))
    yield faults.rejects()
    cells.tally.count("clinical", day[faults.is_sound])


def _test_names(cells: Cells, name: str) -> pa.Array:
    """A test's or a unit's names, as `standard|own` where the file has OMOP's concept beside its own."""
    if not cells.has(f"{name}_concept"):
        return cells.texts(name)
    standard, own = (cells.texts(field).cast(pa.string()) for field in (f"{name}_concept", name))
    return pc.coalesce(pc.binary_join_element_wise(standard, own, "|"), standard, own).dictionary_encode()
