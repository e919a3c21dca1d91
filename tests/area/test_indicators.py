"""For each indicator, a discharge that counts, and one that each exclusion removes. The codes are AHRQ's."""

import pandas as pd
import pytest

from pipeline.area.indicators import INDICATORS
from tests.area.discharges import discharge, rate

TRANSFERS = ["ASOURCE=2", "ASOURCE=3", "PointOfOriginUB04=4", "PointOfOriginUB04=5", "PointOfOriginUB04=6"]
ADULT = [*TRANSFERS, "AGE=17"]
CHILD = [*TRANSFERS, "AGE=18", "MDC=14"]
INFANTS = ["AGE=0 AGEDAY=90", "AGE=0 ATYPE=4"]
IMMUNE = ["dx:IMMUNID", "pr:IMMUNIP"]
OB = ["MDC=14", "MDC= DRG=775", "AGE=17"]
NOT_MEDSURG = ["DRG=999", "AGE=17"]
OUT = ["DISP=2", "DISP=", *OB]

# The words that make a counting discharge, and those that each remove it. p: is a principal diagnosis from that
# set, dx: a secondary one and pr: a procedure.
ICD_9 = [
    ("PQI01", "p:ACDIASD", ADULT),
    ("PQI02", "dx:ACSAPPD", [*ADULT, "MDC=14"]),
    ("PQI03", "p:ACDIALD", ADULT),
    ("PQI05", "p:ACCOPDD AGE=40", [*TRANSFERS, "AGE=39", "dx:RESPAN"]),
    ("PQI05", "p:ACSASTD", []),
    ("PQI05", "p:ACCPD2D dx:ACCOPDD", ["DX2=4019"]),
    ("PQI07", "p:ACSHYPD dx:ACSHY2D", [*ADULT, "pr:ACSCARP", "pr:ACSHYPP"]),
    ("PQI07", "p:ACSHYPD pr:ACSHYPP", []),
    ("PQI08", "p:ACSCHFD AGE=18 ASOURCE= PointOfOriginUB04=", [*ADULT, "pr:ACSCARP", "DX1=7802 dx:ACSCHFD", "SEX="]),
    ("PQI09", "p:LIVEBND dx:ACSLBWD AGE=0", ["AGEDAY=1", "ASOURCE=2", "AGE=1"]),
    ("PQI09", "dx:ACSLBWD AGE=0 AGEDAY=28 ATYPE=4 PointOfOriginUB04=5", ["AGEDAY=29", "ATYPE=1"]),
    ("PQI09", "dx:ACSLBWD AGE=0 AGEDAY=0 ATYPE=4", ["dx:LIVEB2D"]),
    ("PQI10", "p:ACSDEHD", [*ADULT, "dx:CRENLFD"]),
    *(("PQI10", f"p:{cause} dx:ACSDEHD", ["DX2=4019"]) for cause in ("HYPERID", "ACPGASD", "PHYSIDB")),
    ("PQI11", "p:ACSBACD", [*ADULT, "dx:ACSBA2D", *IMMUNE]),
    ("PQI12", "p:ACSUTID", [*ADULT, "dx:KIDNEY", *IMMUNE]),
    ("PQI13", "p:ACSANGD", [*ADULT, "pr:ACSCARP"]),
    ("PQI14", "p:ACDIAUD", ADULT),
    ("PQI15", "p:ACSASTD AGE=39", [*ADULT, "AGE=40", "dx:RESPAN"]),
    ("PQI16", "pr:ACSLEAP dx:ACSLEAD", [*ADULT, *OB, "dx:ACLEA2D", "pr:TOEAMIP", "DX2=4019"]),
    ("PQI90", "p:ACSDEHD", ["dx:CRENLFD"]),
    ("PQI90", "p:ACDIALD pr:ACSLEAP", ADULT),
    ("PQI91", "p:ACSUTID", ["dx:KIDNEY", "p:ACDIALD"]),
    ("PQI92", "p:ACSANGD", ["pr:ACSCARP", "p:ACSUTID"]),
    ("PDI14", "p:ACSASTD AGE=2", [*CHILD, "AGE=1", "dx:RESPAN"]),
    ("PDI15", "p:ACDIASD AGE=6", [*CHILD, "AGE=5"]),
    ("PDI16", "p:ACPGASD AGE=17", [*CHILD, *INFANTS, "dx:ACGDISD", "dx:ACBACGD"]),
    ("PDI16", "p:ACSDEHD dx:ACPGASD AGE=0 AGEDAY=91", ["DX2=4019"]),
    ("PDI17", "dx:ACSAPPD AGE=1", [*CHILD, "AGE=0"]),
    ("PDI18", "p:ACSUTID dx:HEPFA2D AGE=9", [*CHILD, *INFANTS, "dx:KIDNEY", "dx:IMMUNHD", "dx:IMMUITD"]),
    ("PDI18", "p:ACSUTID dx:HEPFA3D AGE=9", ["pr:TRANSPP", "dx:HEPFA2D"]),
    ("PDI90", "p:ACSASTD AGE=6", ["AGE=5", "dx:RESPAN"]),
    ("PDI91", "p:ACSUTID AGE=6", ["AGE=5", "p:ACSASTD"]),
    ("PDI92", "p:ACDIASD AGE=6", ["AGE=5", "p:ACSUTID"]),
    ("IQI26", "pr:PRCABGP AGE=40 ASOURCE=2", [*OB, "AGE=39"]),
    ("IQI27", "pr:PRPTCAP", [*OB, "AGE=39"]),
    ("IQI28", "pr:PRHYSTP", [*OB, "SEX=1", "dx:PRHYS1D", "dx:PRHYS2D"]),
    ("IQI29", "pr:PRLAMIP", OB),
    ("PSI21", "dx:FOREIID", NOT_MEDSURG),
    ("PSI21", "dx:FOREIID AGE=16 MDC=14", []),
    ("PSI22", "dx:IATROID", [*OB, *NOT_MEDSURG, "dx:CTRAUMD", "dx:PLEURAD"]),
    ("PSI22", "p:IATROID", ["pr:THORAIP", "pr:LUNGBIP", "pr:CARDSIP", "pr:DIAPHRP"]),
    ("PSI23", "dx:IDTMC3D", [*NOT_MEDSURG, *IMMUNE, "dx:CANCEID", "DX2=99931"]),
    ("PSI24", "pr:RECLOIP", [*OB, *IMMUNE]),
    ("PSI25", "dx:TECHNID", [*OB, *NOT_MEDSURG, "pr:SPINEP"]),
    ("PSI26", "dx:TRANFID", NOT_MEDSURG),
    ("PSI27", "dx:POHMRI2D pr:HEMOTH2P", [*OB, "dx:COAGDID", "PR1=9904"]),
    ("IQI15", "p:MRTAMID DISP=20", OUT),
    ("IQI16", "p:MRTCHFD DISP=20", OUT),
    ("IQI17", "p:MRTCV2D DISP=20", [*OUT, "DX1=436"]),
    ("IQI17_SUBARACHNOID", "p:MRTCV2A DISP=20", ["DISP=2", "p:MRTCV3D"]),
    ("IQI17_HEMORRHAGIC", "p:MRTCV3D DISP=20", ["DISP=2", "p:MRTCV4D"]),
    ("IQI17_ISCHEMIC", "p:MRTCV4D DISP=20", ["DISP=2", "p:MRTCV2A"]),
    ("IQI18", "p:MRTGIHD DISP=20", OUT),
    ("IQI19", "p:MTHIPFD DISP=20 AGE=65", [*OUT, "AGE=64", "dx:MTHIP2D"]),
    ("IQI20", "p:MTPNEUD DISP=20", OUT),
]
ICD_10 = [
    ("PQI01", "p:ACDIASD", [*ADULT, "DRG=999"]),
    ("PQI03", "p:ACDIALD", ADULT),
    ("PQI05", "p:ACCOPDD", ["dx:RESPAN", "AGE=39"]),
    ("PQI07", "p:ACSHYPD dx:ACSHY2D", ["pr:ACSCARP", "pr:DIALY2P"]),
    ("PQI08", "p:MRTCHFD", ["pr:ACSCARP"]),
    ("PQI11", "p:ACSBACD", ["dx:ACSBA2D", *IMMUNE]),
    ("PQI12", "p:ACSUTID", ["dx:KIDNEY", *IMMUNE]),
    ("PQI14", "p:ACDIAUD", ADULT),
    ("PQI15", "p:ACSASTD AGE=18", ["dx:RESPAN", "AGE=40"]),
    ("PQI16", "pr:ACSLEAP dx:ACSLEAD", ["p:MDC14PRINDX", "dx:ACLEA2D"]),
    ("PQI90", "p:ACSUTID", ["dx:KIDNEY"]),
    ("PQI91", "p:ACSBACD", ["p:MRTCHFD"]),
    ("PQI92", "p:MRTCHFD", ["p:ACSBACD"]),
    ("PQI93", "p:ACDIAUD", ["p:MRTCHFD"]),
    ("PDI14", "p:ACSASTD AGE=2", ["dx:RESPAN", *TRANSFERS]),
    ("PDI15", "p:ACDIASD AGE=6", ["AGE=5"]),
    ("PDI92", "p:ACSASTD AGE=6", ["AGE=5"]),
]


def spelt(key, words, codes):
    diagnoses, procedures, fields = ["7802" if "ACSLBWD" in codes else "R55"], [], {}
    for word in words.split():
        place, _, name = word.partition(":")
        if "=" in word:
            fields.update([word.split("=")])
        elif place == "p":
            diagnoses[0] = codes[name]
        else:
            (diagnoses if place == "dx" else procedures).append(codes[name])
    return discharge(key, *diagnoses, pr=procedures, **fields)


def run_cases(root, shared, cases, file, year):
    """Each set is stood for by the code that is in the fewest other sets."""
    sets = pd.read_csv(shared / "data/ahrq" / file, dtype=str)
    uses = sets.groupby(["kind", "code"])["set"].transform("size")
    codes = sets.assign(uses=uses).sort_values(["uses", "code"]).groupby("set")["code"].first().to_dict()
    words = {text for _, base, removals in cases for text in (base, *(f"{base} {more}" for more in removals))}
    keys = {text: f"k{number}" for number, text in enumerate(sorted(words))}
    result = rate(root, shared, [spelt(key, text, codes) for text, key in keys.items()], year)
    events = result["area_events"].set_index(["indicator", "claim_id"])["is_case"].to_dict()
    return result, lambda indicator, text: events.get((indicator, keys[text]))


@pytest.fixture(scope="module")
def runs(tmp_path_factory, shared):
    return {
        9: run_cases(tmp_path_factory.mktemp("icd9"), shared, ICD_9, "code_sets_icd9_v5.csv", 2012),
        10: run_cases(tmp_path_factory.mktemp("icd10"), shared, ICD_10, "code_sets_icd10_v2024.csv", 2019),
    }


@pytest.mark.parametrize(
    ("icd", "indicator", "base", "removals"), [*((9, *case) for case in ICD_9), *((10, *case) for case in ICD_10)]
)
def test_a_case_counts_until_an_exclusion_removes_it(runs, icd, indicator, base, removals):
    fate = runs[icd][1]
    assert fate(indicator, base)
    assert [removal for removal in removals if fate(indicator, f"{base} {removal}") is not None] == []


def test_every_available_indicator_has_a_case(runs):
    for icd, cases in ((9, ICD_9), (10, ICD_10)):
        listed = runs[icd][0]["area_indicators"]
        assert set(listed.loc[listed["is_available"], "indicator"]) == {indicator for indicator, *_ in cases}
    assert len({indicator for indicator, *_ in ICD_9 if INDICATORS[indicator].at_risk != "hospital"}) == 36


def test_an_indicator_without_a_list_is_not_available_and_has_no_rate(runs):
    result = runs[10][0]
    listed = result["area_indicators"].set_index("indicator")
    assert "lacks the ICD-10 sets ACBACGD" in listed.at["PDI16", "reason"]
    assert "no such indicator" in listed.at["PSI21", "reason"]
    assert listed.at["PQI08", "list_version"] == "v2024"
    assert not {"PDI16", "PSI21"} & set(result["area_rates"]["indicator"])


def test_inconsistent_published_parameters_are_not_used(runs):
    models = runs[9][0]["area_models"].set_index("indicator")["model"]
    assert models[["PQI08", "PDI17", "PDI14", "PSI21"]].tolist() == ["v5.0", "v5.0", "fitted", "none"]
