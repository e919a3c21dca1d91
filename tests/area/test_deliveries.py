"""Deliveries that lack a field, hold other care, or come with a faulty crosswalk. The code lists are invented."""

import openpyxl
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.report.writing import write_year_report
from pipeline.simulate.census import write_census_vintage
from tests.area.discharges import STEPS, discharge
from tests.running import Result

DIAGNOSES = {"MRTCHFD": "I110", "MRTAMID": "I214", "ACDIASD": "E1010", "ACSLEAD": "E119", "ACPGASD": "A084"}
DIAGNOSES |= dict.fromkeys(["MDC14PRINDX", "ACLEA2D", "ACSDEHD", "ACGDISD", "ACBACGD", "LIVEBND"], "Z999")
DIAGNOSES |= dict.fromkeys(["ACDIALD", "ACDIAUD"], "Z998")
PROCEDURES = {"ACSCARP": "0210093", "ACSLEAP": "0Y6C0Z1", "HEARTTRP": "02YA0Z0"}


def deliver(root, **files):
    """Each keyword is a file of claims."""
    for folder in ("ahrq", "claims", "census"):
        (root / "raw" / folder).mkdir(parents=True, exist_ok=True)
    sets = [(name, "dx", code) for name, code in DIAGNOSES.items()]
    sets += [(name, "proc", code) for name, code in PROCEDURES.items()]
    pd.DataFrame(sets, columns=["set", "kind", "code"]).to_csv(root / "raw/ahrq/sets_v2024.csv", index=False)
    for name, rows in files.items():
        pd.DataFrame(rows).to_csv(root / f"raw/claims/{name}.csv", index=False)
    return root


def stays(name, count, dx, *secondary, year=2019, **fields):
    return [discharge(f"{name}{n}", dx, *secondary, YEAR=year, DQTR=n % 4 + 1, **fields) for n in range(count)]


def without(rows, *columns):
    return pd.DataFrame(rows).drop(columns=list(columns))


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    """No procedures, admission sources or ages in days, in a year after the last Census estimate."""
    rows = stays("a", 24, "I110", "I10", year=2021) + stays("b", 12, "A084", year=2021, AGE=0)
    root = deliver(tmp_path_factory.mktemp("bare"), core=without(rows, "ASOURCE", "PointOfOriginUB04"))
    write_census_vintage(root / "raw/census", {9001: 6_000}, 2019, seed=0)
    return Result(root, 2021, STEPS)


def test_an_indicator_that_counts_procedures_is_not_available_without_them(bare):
    listed = bare["area_indicators"].set_index("indicator")
    assert listed.loc[["PQI16", "PQI93"], "reason"].str.startswith("The claims have no procedures").all()
    assert set(bare["area_rates"]["indicator"]) == {"PQI01", "PQI03", "PQI08", "PQI14", "PDI15", "PDI16"}


def test_an_exclusion_that_cannot_be_made_is_a_caution_in_every_table(bare):
    for table in ("area_indicators", "area_rates", "area_summary_rates", "area_stratum_rates"):
        cautions = bare[table].groupby("indicator")["caution"].agg(set)
        (heart_failure,), (diabetes,), (gastroenteritis,) = cautions[["PQI08", "PQI01", "PDI16"]]
        assert "cardiac procedures cannot be excluded" in heart_failure
        assert "transfers in cannot be excluded" in diabetes and "procedures" not in diabetes
        assert "infants under 3 months cannot be excluded" in gastroenteritis
    (caution,) = bare["iqi_hospital_outcomes"]["caution"]
    assert "from a hospice cannot be excluded" in caution and "adjusted for transfers" in caution


def test_gastroenteritis_on_icd_10_needs_no_icd_9_set(bare):
    assert bare["area_rates"].set_index("indicator").at["PDI16", "observed"] == 12


def test_tables_and_workbook_say_calendar_year_and_projected(bare):
    for table in ("area_rates", "area_summary_rates", "area_stratum_rates"):
        assert set(bare[table]["calendar_year"]) == {2021} and bare[table]["is_projected"].all()
    book = openpyxl.load_workbook(write_year_report(bare.workspace, 2021, measure_id="area").with_name("results.xlsx"))
    assert "2021-01-01 to 2021-12-31" in dict(book["About"].values)["Discharges"]
    header, *rows = book["Rates"].values
    shown = pd.DataFrame(rows, columns=header).query("Indicator == 'PQI08'")
    assert set(shown["Population is projected"]) == {"Yes"} and set(shown["Calendar years"]) == {"2021"}
    assert shown["Caution"].str.contains("cardiac procedures").tolist() == [True]


def test_a_field_that_one_file_lacks_is_lacking(tmp_path):
    amputations = stays("a", 24, "E119", "I10", pr=["0Y6C0Z1"]) + stays("b", 12, "I110", "I10")
    root = deliver(tmp_path, east=amputations, west=without(stays("c", 24, "I110", "I10"), "RACE"))
    write_census_vintage(root / "raw/census", {9001: 6_000}, 2019, seed=0)
    result = Result(root, 2019, STEPS)
    listed = result["area_indicators"].set_index("indicator")
    assert "raw/claims/west.csv have no procedures" in listed.at["PQI16", "reason"]
    assert pd.isna(listed.at["PQI01", "caution"]) and not result["area_rates"]["is_projected"].any()
    assert set(result["area_stratum_rates"]["stratified_by"]) == {"age", "sex"}
    found = result["area_rates"].set_index("indicator").loc["PQI08"]
    assert (found.observed, found.population) == (36, result["population"].query("age_group >= 5")["population"].sum())


def test_iqi_drops_transfers_out_by_each_files_own_codes(tmp_path):
    def infarctions(hospital, statuses, **fields):
        return [row for s in statuses for row in stays(f"{hospital}{s}-", 4, "I214", HOSPID=hospital, DISP=s, **fields)]

    names = {"HOSPID": "DSHOSPID", "DISP": "DISPUB04", "SEX": "FEMALE"}
    billed = pd.DataFrame(infarctions("ub04", [1, 3, 20, 2, 5, 43, 66, 82, 85, 88, 94], SEX=1)).rename(columns=names)
    uniform = [
        *infarctions("uniform", [1, 2, 5, 20]),
        *infarctions("ungrouped", [1], MDC=""),
        *infarctions("hospital", [1], PointOfOriginUB04=4),
        *infarctions("nursing", [1], PointOfOriginUB04=5),
    ]
    result = Result(deliver(tmp_path, billed=billed, uniform=uniform), 2019, STEPS)
    volumes = result["iqi_hospital_outcomes"].set_index("hospital_id")["volume"].to_dict()
    assert volumes == {"ub04": 12, "uniform": 12, "hospital": 4, "nursing": 4}
    assert set(result["area_events"].query("is_from_hospital")["hospital_id"]) == {"hospital"}


def medicare(root, hospitals, crosswalk, resend=lambda claims: []):
    """A stay each month at each hospital, for people of the SSA counties 21020 and 21030 by turns.

    Four in five enrollees have none.
    """
    claims, people = [], []
    for number, hospital in enumerate(hospitals):
        for month in range(1, 13):
            person, day = f"p{number}-{month}", f"2019-{month:02}-05"
            claims.append({"BENE_ID": person, "CLM_ID": person, "PRVDR_NUM": hospital, "CLM_ADMSN_DT": day})
            claims[-1] |= {"NCH_BENE_DSCHRG_DT": day, "PRNCPAL_DGNS_CD": "I110", "PTNT_DSCHRG_STUS_CD": "01"}
            claims[-1] |= {"CLM_FREQ_CD": 1}
            people.append({"BENE_ID": person, "BENE_ENROLLMT_REF_YR": 2019, "BENE_BIRTH_DT": "1940-01-15"})
            people[-1] |= {"SEX_IDENT_CD": 1, "STATE_CODE": "21", "COUNTY_CD": "020" if month <= 3 else "030"}
            people[-1] |= {f"MDCR_ENTLMT_BUYIN_IND_{n:02}": "3" for n in range(1, 13)} | {"BENE_DEATH_DT": ""}
    people += [person | {"BENE_ID": f"{person['BENE_ID']}-{n}"} for person in people for n in range(4)]
    deliver(root, inpatient=claims + resend(claims), mbsf=people)
    header = "ssa_code,countyname_rate,fipscounty,countyname_fips"
    (root / "raw/census/crosswalk.csv").write_text("\n".join([header, *crosswalk, ""]))
    return Result(root, 2019, STEPS)


def test_only_community_hospitals_count_and_names_settle_a_crosswalk(tmp_path):
    crosswalk = [
        f"{ssa},{county}"
        for ssa in ("21020,BALTIMORE", "21030,BALTIMORE CITY", "99010,NOBODY'S")
        for county in ("24005,Baltimore", "24510,Baltimore City")
    ]
    general, critical_access, childrens, long_term, nursing = "210001", "211301", "213300", "212001", "215001"
    result = medicare(tmp_path, [general, critical_access, childrens, long_term, nursing], crosswalk)
    assert result.facts["claim_account"] == {"used": 36, "not acute care": 24}
    assert set(result["iqi_hospital_outcomes"]["hospital_id"]) == {general, critical_access, childrens}
    rates = result["area_rates"].query("indicator == 'PQI08'")
    assert rates[["county_fips", "observed", "population"]].to_numpy().tolist() == [
        ["24005", 9, 75],
        ["24510", 27, 225],
    ]


def test_only_the_version_that_stands_counts(tmp_path):
    def resend(claims):
        changes = [{}, {"CLM_FREQ_CD": 8}, {"CLM_FREQ_CD": 7, "PRNCPAL_DGNS_CD": "R55"}, {"PRNCPAL_DGNS_CD": "R55"}]
        return [claim | change for claim, change in zip(claims, changes, strict=False)]

    result = medicare(tmp_path, ["210001"], ["21020,,24005,", "21030,,24005,"], resend)
    fates = {"used": 10, "duplicate": 1, "voided": 2, "replaced": 1, "ambiguous_version": 2}
    assert result.facts["claim_account"] == fates
    assert result["area_rates"].set_index("indicator").at["PQI08", "observed"] == 9


def test_a_patients_ssa_code_with_two_counties_stops_the_run(tmp_path):
    with pytest.raises(InputError, match=r"crosswalk.csv: .* 21030 \(24005 or 24510\)"):
        medicare(tmp_path, ["210001"], ["21020,,24005,", "21030,,24005,", "21030,,24510,"])
