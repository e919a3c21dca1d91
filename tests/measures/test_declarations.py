"""What a declaration may say, and the rules that hospital-wide mortality does not use."""

import re
import shutil

import pytest

from pipeline.errors import InputError
from pipeline.measures.declaration import scoped
from pipeline.measures.rules import library
from pipeline.paths import PACKAGE_DIR
from pipeline.reference.tables import MEASURES_DIR
from pipeline.settings import Settings
from pipeline.subjects import steps_of
from pipeline.warehouse.workspace import Workspace
from tests.measures.cases import YEAR, B, Cases
from tests.running import Result, run_measure

DECLARATION = """
name = "7-day mortality after heart failure or bypass"
code = "OURS"
outcome = { event = "death", days = 7 }

[cohort]
lists = "codes.csv"
include = [{ principal = "heart_failure" }, { procedure = "bypass" }]
exclude = [{ rule = "short_live_stay" }, { rule = "has_code", list = "device", months_back = 6 }]

[model]
terms = ["age"]
"""
CODES = """list,kind,icd_version,prefix
heart_failure,,10,I50
heart_failure,,9,428
bypass,procedure,10,0210
device,,10,Z95.811
device,procedure,10,02HA0QZ
"""
HF = "I5023"


def declare(root, declaration=DECLARATION, codes=CODES):
    (root / "measures/ours").mkdir(parents=True)
    (root / "measures/ours/measure.toml").write_text(declaration)
    (root / "measures/ours/codes.csv").write_text(codes)
    return root


def run(root, through="cohort", **settings):
    return run_measure(root, "ours", YEAR, through, **settings)


FATES = {
    "plain": "included",
    "bypass": "included",
    "day_1": "short_live_stay",
    "day_2": "included",
    "died_day_1": "included",
    "sent_on.1": "included",
    "sent_on.2": "transfer_in",
    "device_now": "has_code",
    "implanted_now": "has_code",
    "device_183.2": "has_code",
    "device_184.2": "included",
    "device_later.1": "included",
    "interim.1": "included",
    "interim.2": "merged",
    "rehab_unit": "hospital_type",
    "day_7": "included",
    "day_8": "included",
}


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    cases = Cases()
    cases.claim("plain", dx=HF)
    cases.claim("pneumonia", other={HF: "Y"})
    cases.claim("bypass", procedures={"021009W": "2020-03-02"})
    cases.claim("day_1", discharged="2020-03-02", dx=HF)
    cases.claim("day_2", discharged="2020-03-03", dx=HF)
    cases.patient("died_day_1", died="2020-03-02")
    cases.claim("died_day_1", discharged="2020-03-02", dx=HF, status="20")
    cases.claim("sent_on.1", discharged="2020-03-01", dx=HF)
    cases.claim("sent_on.2", at=B, dx=HF)
    cases.claim("device_now", dx=HF, other={"Z95811": "N"})
    cases.claim("implanted_now", dx=HF, procedures={"02HA0QZ": "2020-03-02"})
    for name, left in (("device_183", "2019-08-31"), ("device_184", "2019-08-30")):
        cases.claim(f"{name}.1", "2019-08-25", left, other={"Z95811": "Y"})
        cases.claim(f"{name}.2", dx=HF)
    cases.claim("device_later.1", dx=HF)
    cases.claim("device_later.2", "2020-04-01", other={"Z95811": "Y"})
    cases.claim("interim.1", dx=HF, status="30")
    cases.claim("interim.2", "2020-03-05")
    cases.claim("interim_other.1", status="30")
    cases.claim("interim_other.2", "2020-03-05", dx=HF)
    cases.claim("rehab_unit", at="073025", dx=HF)
    cases.claim("rehab_other", at="073025")
    for name, day in (("day_7", "2020-03-08"), ("day_8", "2020-03-09")):
        cases.patient(name, died=day)
        cases.claim(name, dx=HF)
    return run(declare(cases.write(tmp_path_factory.mktemp("declared"))))


def test_only_candidates_get_a_disposition(year):
    assert year["claim_dispositions"].set_index("claim_id")["disposition"].to_dict() == FATES


def test_the_outcome_ends_on_the_declared_day(year):
    cohort = year["cohort"]
    assert set(cohort.loc[cohort["died"] == 1, "claim_id"]) == {"died_day_1", "day_7"}
    assert set(cohort["outcome"]) == {"7_day"} and set(cohort["division"]) == {"all"}


@pytest.mark.slow
def test_a_copy_of_hospital_wide_mortality_gives_its_results(published_year, tmp_path):
    root = shutil.copytree(published_year, tmp_path / "data")
    shutil.copytree(MEASURES_DIR / "mortality", root / "measures/ours")
    settings = {"intervals": {"draws": 40}, "cohort": {"min_diagnosis_patients": 0}}
    original = Result(root, 2022, **settings)
    copy = Result(root, 2022, steps_of(root, "ours"), **settings, measures={"ours": {"cohort": settings["cohort"]}})
    for name in ("claim_dispositions", "risk_factors", "hospital_ratings"):
        found, expected = (result[name].drop(columns="measure_id", errors="ignore") for result in (copy, original))
        assert len(found) and found.equals(expected)
    own = {"ours": {"reference_model": "warehouse/exports/year=2022/reference_model.json"}}
    with pytest.raises(InputError, match="this is a model of mortality"):
        Result(root, 2022, steps_of(root, "ours"), measures=own)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("exclude =", "exlude =", r"measure.toml, cohort.exlude: there is no such key. Did you mean exclude\?"),
        ('"short_live_stay"', '"short_stay"', r"cohort.exclude number 1: there is no rule .* mean short_live_stay\?"),
        ("months_back", "month_back", r"has no parameter month_back. Did you mean months_back\?"),
        ("months_back = 6", "months_back = 24", "months_back of the rule has_code is a whole number from 0 to 12"),
        ('list = "device", ', "", "the rule has_code needs list"),
        ('{ rule = "has_code"', '{ rule = "short_live_stay" }, { rule = "has_code"', "two rules have the name"),
        ('list = "device"', 'list = "device", name = "hospice"', "two rules have the name hospice"),
        ('["age"]', '["age", "log(age)"]', r"there is no term log\(age\)"),  # A term is a name, never a formula.
        ('["age"]', '["age", "risk_group"]', r"there is no term risk_group. Did you mean risk_groups\?"),
        ("days = 7", "days = 91", "outcome.days: Input should be less than or equal to 90"),
        ('code = "OURS"', 'code = "OURS"\nyears = 6', "years: Input should be less than or equal to 5"),
        ("[cohort]", '[cohort]\nkeep = "frist"', r"cohort.keep: it cannot be frist. Did you mean first\?"),
        ("{ principal", "{ principle", r"cohort.include number 1.principle: .* Did you mean principal\?"),
        ("days = 7", 'from = "procedure"', "needs a cohort.include of procedures alone"),
        ('"short_live_stay"', '"transfer_out"', "gives the outcome to a stay that a rule removes"),
        ('"short_live_stay"', '"excluded_hospital", ids = [70001]', "needs ids, as a list of texts"),
        ('"codes.csv"', '"code.csv"', "cohort.lists: there is no code.csv beside it"),
        ('"heart_failure"', '"heart_falure"', r"there is no diagnosis list heart_falure. Did you mean heart_failure\?"),
        ('"bypass"', '"heart_failure"', "there is no procedure list heart_failure"),
        (" }, { procedure", ", procedure", "a route takes principal or procedure"),
        (', { procedure = "bypass" }', "", "codes.csv, line 4: the measure uses no list bypass"),
        ("name =", "name", "measure.toml: not valid TOML"),
    ],
)
def test_a_mistake_names_file_key_and_remedy(tmp_path, old, new, message):
    assert old in DECLARATION
    declare(tmp_path, DECLARATION.replace(old, new))
    with pytest.raises(InputError, match=message):
        Result(tmp_path, YEAR, [step for step in steps_of(tmp_path, "ours") if step.name == "rule_tables"])


def test_settings_are_the_measures_own_but_for_the_shared_ones(tmp_path):
    declare(tmp_path, DECLARATION.replace('"short_live_stay"', '"age", min = 18'))
    shared = {"cohort": {"min_age": 70, "skip_rules": ["hospital_type", "hospice"]}, "reference_model": "a.json"}
    shared["outcomes"] = {"limits": "byar", "reference_rate": 0.1}

    def seen(measure, **own):
        return scoped(measure, Workspace.open(tmp_path, Settings(**shared, measures={"ours": own}))).settings

    assert (seen("mortality").cohort.min_age, seen("mortality").cohort.max_age) == (70, 94)
    ours = seen("ours")
    assert (ours.cohort.min_age, ours.cohort.skip_rules, ours.reference_model) == (18, ("hospital_type",), "")
    assert (ours.outcomes.limits, ours.outcomes.reference_rate) == ("byar", None)
    assert seen("ours", cohort={"min_age": 40}).cohort.min_age == 40
    for cohort, message in (
        ({"skip_rules": ["hospital_type"]}, r"\[measures.ours.cohort\] skip_rules: hospital_type cannot be left out"),
        ({"max_age": 10}, "min_age is above max_age"),
        ({"exclude_covid": True}, "exclude_covid: the measure has no rule that reads it"),
    ):
        with pytest.raises(InputError, match=message):
            seen("ours", cohort=cohort)


def test_every_rule_needs_only_what_the_files_can_tell(year):
    for rule in library().values():
        terms = [term.removeprefix("not ") for condition in rule.caveats for term in condition.split(" and ")]
        assert {*rule.needs, *terms} <= year.facts["support"].keys(), rule.name


def test_a_longer_window_and_a_hospital_left_out(tmp_path):
    cases = Cases()
    for name, died in (("day_90", "2020-05-30"), ("day_91", "2020-05-31")):
        cases.patient(name, died=died)
        cases.claim(name, dx=HF)
    cases.claim("elsewhere", dx=HF, at=B)
    left_out = f'"excluded_hospital", ids = ["{B}", "70001"]'
    declare(cases.write(tmp_path), DECLARATION.replace("days = 7", "days = 90").replace('"short_live_stay"', left_out))
    result = run(tmp_path)
    assert result["cohort"].set_index("claim_id")["died"].to_dict() == {"day_90": 1, "day_91": 0}
    assert "which the measure leaves out: 70001." in result.notes


def test_the_manuals_example_runs(tmp_path):
    page = (PACKAGE_DIR.parent / "docs/measures.md").read_text().partition("## Your own")[2]
    declare(tmp_path, *re.findall(r"(?s)```(?:toml|csv)\n(.*?)```", page))
    cases = Cases()
    cases.claim("septic", dx="A419", at=B)
    cases.claim("left_out", dx="A419")
    assert run(cases.write(tmp_path))["cohort"]["claim_id"].tolist() == ["septic"]
