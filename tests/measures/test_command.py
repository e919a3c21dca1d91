"""`rsmr measures`: listing, validating and copying."""

import gzip
import re
import tomllib

import pandas as pd
import pytest

from pipeline.measures.declaration import read_measure, shipped_measures
from pipeline.reference.tables import MEASURES_DIR
from pipeline.report.sheets import sheets
from pipeline.report.year_content import year_content
from pipeline.settings.file import read_settings
from pipeline.simulate import simulate
from tests.operations.folders import SERIAL, SETTINGS
from tests.packets import check_arithmetic, packet_of
from tests.running import rsmr, run_measure

HF = "mortality_hf"
CODES = (MEASURES_DIR / HF / "codes.csv").read_text()


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())


def copy(root, original, new, status=0):
    return rsmr("measures", "--data", root, "--copy", original, "--as", new, status=status)


def test_without_a_data_folder_it_lists_the_shipped_ones(tmp_path, monkeypatch):
    monkeypatch.setenv("RSMR_DATA", str(tmp_path / "none"))
    told = rsmr("measures").out
    assert re.findall(r"(?m)^(\w+) \(shipped, (on|off)\)", told)[:2] == [("mortality", "on"), ("mortality_ami", "off")]
    assert "3 years pooled, July to June" in told and "model-labelled" in told
    assert "no such data folder" in rsmr("measures", "--data", tmp_path / "none", status=2).err


def test_it_names_every_mistake_and_what_the_files_lack(tmp_path):
    declared = (MEASURES_DIR / HF / "measure.toml").read_text()
    rows = "".join(f"{month},A,2022,{month % 4 + 1},50,1,3,1,0,J189\n" for month in range(40))
    files = {
        "raw/claims/sid_core.csv": "KEY,DSHOSPID,YEAR,DQTR,AGE,FEMALE,LOS,DISPUB04,DIED,I10_DX1\n" + rows,
        "rsmr.toml": "[measures.mortality_hff]\n[measures.mortality_inpatient]\n",
        "measures/typo/measure.toml": declared.replace("transfers =", "transfer ="),
        "measures/typo/codes.csv": CODES,
        "measures/mortality_ami/2021/codes.csv": "list,icd_version,prefix\namy,10,I21\n",
    }
    write(tmp_path, files)
    told = rsmr("measures", "--data", tmp_path, status=2)
    assert "typo/measure.toml, cohort.transfer: there is no such key. Did you mean transfers?" in told.err
    assert re.search(r"2021/codes.csv: there is no \w+ list", told.err) and "Did you mean mortality_hf?" in told.err
    blocks = {block.split()[0]: " ".join(block.split()) for block in told.out.split("\n\n")}
    assert "NOT VALID" in blocks["typo"] and "(shipped, on)" in blocks["mortality_inpatient"]
    assert "present-on-admission" in blocks["mortality_inpatient"] and "not cover" not in blocks["mortality_inpatient"]
    assert all(lack in blocks[HF] for lack in ("do not cover", "not_enrolled", "IN-HOSPITAL", "outpatient"))


def test_a_copy_has_the_users_tables_and_a_name_of_its_own(tmp_path):
    own = CODES + "hf,diagnosis,10,I42,\n"
    settings = f'[measures.{HF}]\nyears = 2\nreference_model = ""\n[measures.{HF}.cohort]\nskip_rules = ["no_part_b"]\n'
    write(tmp_path, {f"measures/{HF}/codes.csv.gz": own, f"measures/{HF}/2021/codes.csv": CODES, "rsmr.toml": settings})
    told, folder = copy(tmp_path, HF, "mort_30_hf").out, tmp_path / "measures/mort_30_hf"
    assert (folder / "codes.csv").read_text() == own and (folder / "2021/codes.csv").read_text() == CODES
    carried = tomllib.loads(told[told.index("[measures.") : told.index("To run it")])
    assert carried == {"measures": {"mort_30_hf": {"years": 2, "cohort": {"skip_rules": ["no_part_b"]}}}}
    new, original = (read_measure(place).model_dump() for place in (folder, MEASURES_DIR / HF))
    differing = {key for key in new if new[key] != original[key]}
    assert differing == {"id", "is_shipped", "name", "code", "formal_name", "provenance"}

    (folder / "codes.csv").write_text("edited")
    assert "is not replaced" in copy(tmp_path, HF, "mort_30_hf", status=2).err
    assert (folder / "codes.csv").read_text() == "edited"
    assert "shipped measure" in copy(tmp_path, HF, "mortality_pn", status=2).err
    assert f"Did you mean {HF}?" in copy(tmp_path, "mortality_hff", "other", status=2).err
    assert sorted(path.name for path in folder.parent.iterdir()) == ["mort_30_hf", HF]


def test_hospital_wide_settings_are_given_as_the_copys(tmp_path):
    settings = '[cohort]\nskip_rules = ["hospital_type"]\n[outcomes]\nlimits = "byar"\n'
    write(tmp_path, {"rsmr.toml": settings + "division_benchmarks = { surgical_other = 0.1 }\n"})
    told = copy(tmp_path, "mortality", "twin").out
    carried = tomllib.loads(told[told.index("[measures.") : told.index("To run it")])
    assert carried == {"measures": {"twin": {"outcomes": {"division_benchmarks": {"surgical_other": 0.1}}}}}


@pytest.fixture(scope="module")
def years(tmp_path_factory):
    root = tmp_path_factory.mktemp("shipped")
    simulate(root, claims=12_000, years=range(2021, 2025), hospitals=12, clinical=False, amplify=True)
    # Its deaths are too few for all its terms.
    (root / "rsmr.toml").write_text(SETTINGS + SERIAL + '[measures.mortality_cabg]\nterms = ["age", "sex"]\n')
    return root


def run(root, measure, year):
    return run_measure(root, measure, year, "", **read_settings(root).model_dump())


@pytest.mark.slow
@pytest.mark.parametrize("measure", shipped_measures())
def test_a_copy_gives_the_originals_results_and_the_packet_repeats_them(years, measure, tmp_path):
    told = copy(years, measure, f"{measure}_copy").out
    with (years / "rsmr.toml").open("a") as file:
        file.write("".join(re.findall(r"(?s)\[measures\..*?\n\n", told)))
    original, copied = (run(years, name, 2023) for name in (measure, f"{measure}_copy"))
    ratings = original["hospital_ratings"].drop(columns="measure_id")
    pd.testing.assert_frame_equal(copied["hospital_ratings"].drop(columns="measure_id"), ratings, check_exact=True)
    hospital = ratings.nlargest(1, "volume")["hospital_id"].item()
    packet, _ = packet_of(years, 2023, hospital, tmp_path / "packet", measure)
    check_arithmetic(packet, original.__getitem__, hospital)
    about = packet["About"].set_index("About")["This packet"]
    assert about["How official"].startswith(read_measure(MEASURES_DIR / measure).provenance)
    assert ("days of the operation" in about["Measure"]) == (measure == "mortality_cabg")


@pytest.mark.slow
def test_pooled_periods_are_said_to_overlap_and_to_differ_from_a_calendar_year(years, tmp_path):
    run(years, "mortality_inpatient", 2023)
    run(years, HF, 2023)
    content = year_content(run(years, HF, 2024).workspace, 2024, HF)
    assert "1 July 2021 to 30 June 2024" in content.title
    assert "periods overlap" in next(sheet for sheet in sheets(content) if sheet.title == "Trend").description
    compare = ("--compare", f"{HF},mortality_inpatient", "--year", 2023, "--out", tmp_path / "out")
    told = rsmr("measures", "--data", years, *compare).out
    assert "The periods differ" in told and "The outcomes differ" in told


@pytest.mark.slow
def test_the_packet_repeats_a_model_with_an_extra_column(tmp_path):
    root = tmp_path / "data"
    simulate(root, claims=8000, years=range(2023, 2024), hospitals=8, clinical=False, amplify=True)
    terms = '[measures.mortality]\nterms = ["age", "BENE_RACE_CD", "diagnosis", "admission_type"]\n'
    (root / "rsmr.toml").write_text(SETTINGS + SERIAL + terms + '[input]\nextra_columns = ["BENE_RACE_CD"]\n')
    year = run(root, "mortality", 2023)
    hospital = year["hospital_ratings"].nlargest(1, "volume")["hospital_id"].item()
    packet, told = packet_of(root, 2023, hospital, tmp_path / "packet")
    check_arithmetic(packet, year.__getitem__, hospital)
    assert packet["Coefficients"].query("`Risk factor` == 'BENE_RACE_CD'")["Level"].nunique() > 1
    assert "Its terms were changed" in told
