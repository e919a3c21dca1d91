"""The area tables' codes in words, as the page, the workbook and the terminal all say them."""

from pipeline.area.comparisons import OWN_CALIBRATION

VERDICTS = {"lower": "Lower", "no_different": "No clear difference", "higher": "Higher"}
TRENDS = {"falling": "Falling", "no_clear_change": "No clear change", "rising": "Rising"}
LIMITS = {"normal": "AHRQ's", "exact": "Exact"}
AT_RISK = {
    "census_population": "residents",
    "part_a_enrolment": "years of Medicare Part A enrolment",
    "part_a_fee_for_service": "years of fee-for-service Part A enrolment",
    "discharges": "discharges",
}


def model_words(names: str) -> str:
    """`names` are as in the column `model` of area_comparisons."""
    known = {"none": "None: observed rates only", "fitted": "Age and sex, fitted to these counties"}
    return "; ".join(known.get(name) or _published_model_words(name) for name in names.split(", "))


def _published_model_words(name: str) -> str:
    release = name.removesuffix(OWN_CALIBRATION)
    terms = "Age, sex and poverty" if release.endswith("-ses") else "Age and sex"
    return f"{terms}, AHRQ's {release}" + ", scaled to these counties' cases" * (release != name)


def release_words(names: str) -> str:
    known = {"demo": "The demo's own lists", "unversioned": "Lists that state no release"}
    return "; ".join(known.get(name, f"AHRQ {name}") for name in dict.fromkeys(names.split(", ")))


def stratum_words(stratum: str) -> str:
    """Ages read `65 to 74`, which no spreadsheet takes for a date."""
    words = stratum.replace("asian_pacific_islander", "Asian or Pacific Islander").replace("-", " to ")
    words = words.replace("american_indian", "American Indian")
    return words[0].upper() + words[1:]
