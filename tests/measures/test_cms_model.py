"""CMS's published models: its example reports' ratios, a hospital's own claims, and the report's discharge sheet."""

import csv
import re
import shutil
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import expit

from pipeline.errors import InputError
from pipeline.events import READMISSION
from pipeline.explain.answers import explain_claim, explain_hospital
from pipeline.explain.packet import write_packet
from pipeline.measures.cms_model import FILES, cms_model
from pipeline.measures.declaration import scoped
from pipeline.measures.hsr import DischargeSheet, read_sheets
from pipeline.measures.results import SAME_HOSPITAL_WORDS
from pipeline.notes import Count, Note, masked
from pipeline.report.writing import write_year_report
from pipeline.settings import Settings
from pipeline.stats.models.saved import SavedModel, score_division
from pipeline.warehouse.workspace import Workspace
from tests.measures.cases import A
from tests.measures.test_readmission import ACCEPT, HF, KNEE, KNEE_PAIN, YEAR, Worked, fill_months
from tests.running import rsmr, run_measure

COEFFICIENTS, NATIONAL = (pd.read_csv(file).set_index(["fiscal_year", "measure"]).sort_index() for file in FILES)
OF_DEATH = re.compile(r"\b(?:deaths?|die[ds]?|mortality|surviv\w+|R?SMR)\b", re.IGNORECASE)


@pytest.fixture(scope="module")
def examples(shared):
    """Each of CMS's results that has stays, with those stays."""
    folder = shared / "data" / "published" / "measures"
    results = pd.read_csv(folder / "hrrp_example_results.csv").dropna(subset="err")
    stays = pd.read_csv(folder / "hrrp_example_stays.csv").groupby(["fiscal_year", "measure"])
    return [(result, stays.get_group((result.fiscal_year, result.measure))) for result in results.itertuples()]


def flags(stays, names):
    return stays["flags"].fillna("").str.get_dummies(" ").reindex(columns=names, fill_value=0)


def test_all_of_cms_s_example_ratios(examples):
    """Only the ratio with CMS's own intercept is an independent check: our τ² comes from these examples."""
    assert len(examples) == 29
    for result, stays in examples:
        saved = SavedModel.parse(cms_model(result.fiscal_year, result.measure, "all") | {"risk_factors": {}}, "CMS")
        frame = flags(stays, [term.covariate for term in saved.divisions["all"].terms])
        frame = frame.assign(age=stays["years_over_65"] + 65, died=stays["readmitted"], hospital_id=A)
        fit = score_division(saved, frame, division="all", outcome="died", hospital="hospital_id")
        effect = result.hospital_intercept - result.average_intercept
        given = DischargeSheet("", fit.risks["linear_predictor"].to_numpy(), 0, effect).ratio
        assert (given, fit.smrs["smr"][0]) == pytest.approx((result.err, result.err), abs=1e-6), result


def discharge_sheet(result, stays):
    """Laid out as CMS does, with a stay that is no index stay, and notes."""
    terms = COEFFICIENTS.loc[(result.fiscal_year, result.measure)].set_index("variable")["coefficient"][1:]
    values = flags(stays, terms.index).assign(age=stays["years_over_65"])
    returns = stays["readmitted"].map({0: "No", 1: "Yes"})
    first = ["ID Number", "Index Stay (Yes/No)", "Unplanned \nReadmission within \n30 Days (Yes/No) [a]"]
    return [
        ["Table 5: Discharge-Level Information for the HF 30-Day All-Cause Unplanned Readmission Measure"],
        [],
        [*first, "Years Over 65 (continuous)", *terms.index[1:], "HOSP_EFFECT", "AVG_EFFECT"],
        [*["--"] * 3, *terms, result.hospital_intercept, result.average_intercept],
        *([at + 1, "Yes ", back, *values.iloc[at], "N/A", "N/A"] for at, back in enumerate(returns)),
        [len(stays) + 1, "No", "N/A-COVID patient", *["N/A"] * (len(terms) + 2)],
        [],
        ["End of worksheet"],
    ]


@pytest.fixture
def example(examples):
    return next(one for one in examples if (one[0].fiscal_year, one[0].measure) == (2023, "hf"))


def test_a_ratio_with_fewer_readmissions(example, tmp_path):
    result, _ = example
    book = openpyxl.Workbook()
    book.active.append(
        ["Measure", "Number of Eligible Discharges [b]", "Number of Readmissions", "Excess Readmission Ratio"]
    )
    book.active.append(["HF [k]", 36, 13, result.err])
    sheet = book.create_sheet("Table 5")
    for row in discharge_sheet(*example):
        sheet.append(row)
    book.save(file := tmp_path / "hsr.xlsx")
    (found,) = read_sheets(file)
    tau2, log_odds = NATIONAL["tau2"][2023, "hf"], found.log_odds
    effect = brentq(lambda effect: effect - tau2 * (result.readmissions - 3 - expit(log_odds + effect).sum()), -1, 1)
    expected = expit(log_odds + effect).sum() / expit(log_odds).sum()
    assert (found.ratio, found.ratio_with(0), found.ratio_with(3)) == pytest.approx((result.err, result.err, expected))
    # 7.3 readmissions were expected, so 6 fewer than its 13 bring the ratio under 1.
    assert re.search(rf"HF +36 +13 +{result.err:.4f} +{expected:.4f} +6\n", rsmr("hsr", file, "--fewer", 3).out)
    book.active["C2"] = 12
    book.save(file)
    with pytest.raises(
        InputError, match="sheet Table 5: its stays do not give the figures of the sheet Hospital Results"
    ):
        read_sheets(file)


@pytest.mark.parametrize(
    ("change", "told"),
    [
        (lambda rows: rows[4].__setitem__(5, "x"), "row 5, column .*: this is not a number"),
        (lambda rows: rows[4].__setitem__(5, 2), "row 5, column .*: this is not 0 or 1"),
        (lambda rows: rows[4].__setitem__(2, ""), "row 5, column Unplanned.*: this is not Yes or No"),
        (lambda rows: rows[3].__setitem__(-2, -2.28), "with all its digits"),
        (lambda rows: rows[3].__setitem__(-1, -2.4), "column AVG_EFFECT: .* all its digits"),
        (lambda rows: rows[3].__setitem__(3, 0.002), "column Years Over 65 .* all its digits"),
        (lambda rows: rows.__delitem__(slice(-4, None)), "as if cells were changed"),
        (lambda rows: rows[4].__setitem__(2, {"No": "Yes", "Yes": "No"}[rows[4][2]]), "as if cells were changed"),
        (lambda rows: rows.__delitem__(5), "as if rows were changed"),
        (lambda rows: rows[3].__setitem__(-2, -2.476543210), "as if cells were changed"),
        (lambda rows: rows.__delitem__(2), "no sheet has the column HOSP_EFFECT"),
    ],
)
def test_a_changed_sheet_is_refused(example, tmp_path, change, told):
    change(rows := discharge_sheet(*example))
    with (file := tmp_path / "sheet.csv").open("w", newline="") as output:
        csv.writer(output).writerows(rows)
    with pytest.raises(InputError, match=told):
        read_sheets(file)


@pytest.fixture(scope="module")
def own_claims(tmp_path_factory):
    """Forty stays for heart failure, of which 12 are followed by another, and five knee replacements."""
    cases = Worked(pd.Timestamp(YEAR, 3, 15).date(), enrolled=range(YEAR - 2, YEAR + 1))
    coded = {"other": {"N184": "Y"}}
    for at in range(40):
        cases.case(f"hf{at}", None, *[(5, coded)] * (at < 12), dx=HF, **coded)
    cases.case("planned", None, (3, {"dx": "Z5111"}), (20, {}), dx=HF, **coded)
    cases.case("sent", None, dx=HF, status="02", **coded)
    for at in range(5):
        cases.case(f"knee{at}", None, dx=KNEE_PAIN, done=[KNEE], **coded)
    fill_months(cases, YEAR)
    return cases.write(tmp_path_factory.mktemp("own"))


def scored(root, name):
    own = {f"readmission_{name}": {"years": 1}}
    result = run_measure(root, f"readmission_{name}", YEAR, "", input=ACCEPT, measures=own, reference_model="cms:2025")
    result.workspace = replace(result.workspace, prefix=result.prefix)
    return result


def plain_ratio(name, stays, readmissions, *terms):
    """For women of 83."""
    values = COEFFICIENTS.loc[(2025, name)].set_index("variable")["coefficient"]
    log_odds, tau2 = values["intercept"] + 18 * values["age"] + values[[*terms]].sum(), NATIONAL["tau2"][2025, name]
    effect = brentq(lambda effect: effect - tau2 * (readmissions - stays * expit(log_odds + effect)), -1, 1)
    return expit(log_odds + effect) / expit(log_odds)


def test_own_claims_give_an_estimate_and_no_verdict(own_claims, tmp_path):
    result, ratio = scored(own_claims, "hf"), plain_ratio("hf", 41, 12, "renal_failure")
    (score,) = result["hospital_rsmr"].itertuples()
    assert (score.smr, score.measure) == (pytest.approx(ratio), "same_hospital_estimate")
    for table in ("hospital_ratings", "hospital_rsmr", "hospital_rsmr_joint", "hospital_outcomes"):
        assert result[table]["category"].tolist() == ["not_rated"]
        assert result[table].filter(["rate", "rsmr", "adjusted_rate", "lower", "upper"]).isna().all(axis=None)
    assert result["hospital_ratings"]["caution"].tolist() == [SAME_HOSPITAL_WORDS]

    told = "\n".join(explain_hospital(result.workspace, YEAR, A))
    assert f"Same-hospital estimate of the excess readmission ratio: {ratio:.4f}" in told
    told = "\n".join(explain_claim(result.workspace, YEAR, "planned"))
    assert re.search(r"Day 3, .* planned.2 .*\n.*planned, since its principal .*\n.*Day 20.*\n.*Not judged", told)

    page = write_year_report(result.workspace, YEAR, measure_id="readmission_hf")
    write_packet(result.workspace, YEAR, A, packet := tmp_path / "packet.xlsx")
    for file in (page.with_name("results.xlsx"), packet):
        cells = [cell for sheet in openpyxl.load_workbook(file) for row in sheet.values for cell in row]
        text = " ".join(str(cell) for cell in cells)
        assert any(isinstance(cell, float) and abs(cell - ratio) < 1e-4 for cell in cells)
        assert "same-hospital estimate" in text
        assert not OF_DEATH.findall(re.sub(r"rsmr[- .]|or of a date of death", "", text))


def test_a_cohort_without_a_readmission_is_scored_from_claims_alone(own_claims, tmp_path):
    claims = pd.read_csv(own_claims / "raw/claims/inpatient.csv", dtype=str).assign(DOB_DT="1939-07-01", GNDR_CD=2)
    (folder := tmp_path / "raw/claims").mkdir(parents=True)
    claims.to_csv(folder / "inpatient.csv", index=False)
    assert scored(tmp_path, "tha_tka")["hospital_rsmr"]["smr"].tolist() == pytest.approx(
        [plain_ratio("tha_tka", 5, 0, "renal_failure")]
    )


@pytest.mark.parametrize(
    ("name", "model", "told"), [("hf", "cms:2019", "from cms:2020 to cms:2025"), ("hwr", "cms:2025", "no coefficients")]
)
def test_a_model_that_cms_never_published(tmp_path, name, model, told):
    with pytest.raises(InputError, match=told):
        scoped(f"readmission_{name}", Workspace.open(tmp_path, Settings(reference_model=model)))


@pytest.mark.slow
def test_the_command_scores_all_six_measures(own_claims, tmp_path):
    shutil.copytree(own_claims / "raw", tmp_path / "raw")
    tables = (f"[measures.readmission_{name}]\nyears = 1\n" for name in NATIONAL.index.unique("measure"))
    (tmp_path / "rsmr.toml").write_text(f"[input]\naccept = {ACCEPT['accept']}\n{''.join(tables)}")
    told = " ".join(rsmr("run", "--data", tmp_path, "--year", YEAR, "--reference", "cms:2025").out.split())
    assert f"excess readmission ratio: {plain_ratio('hf', 41, 12, 'renal_failure'):.4f}" in told
    assert "readmission_cabg, 2023: no result" in told
    rsmr("verify", "--data", tmp_path)


def test_rewording_keeps_names_and_small_counts():
    note = READMISSION.worded(
        Note("{}: {} of its stays ended in death. Deaths matter.", "raw/deaths.csv", Count(3, "death"))
    )
    assert masked(note, 10) == (
        "raw/deaths.csv: [withheld] readmissions of its stays ended in a readmission. Readmissions matter."
    )
