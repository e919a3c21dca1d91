"""The area workbook's sheets, which are its CSV files too. Each row says all that its rates rest on."""

from collections.abc import Callable, Iterator

import pandas as pd

from pipeline.area.comparisons import FEW_EXPECTED, FIRST_STANDARD_AGE_OF_ENROLLEES
from pipeline.area.indicators import CROSSED
from pipeline.report.area.words import AT_RISK, LIMITS, TRENDS, VERDICTS, model_words, release_words, stratum_words
from pipeline.report.content import Content
from pipeline.report.sheets import Column, Sheet

_COUNT, _TENTHS, _RATE, _RATIO = "#,##0", "#,##0.0", "#,##0.0#", "0.00"
_MOST_COUNTIES = 300
"""Texas has 254. With more, the counties' strata and earlier years would be too many rows for a workbook."""

CSV_FILES = {
    "Rates": "area_rates.csv",
    "Pooled rates": "area_pooled_rates.csv",
    "Years": "area_years.csv",
    "Change": "area_change.csv",
    "Strata": "area_strata.csv",
    "Crossed strata": "area_crossed_strata.csv",
}
METHODS = {
    "Risk-adjusted rate": "The reference rate times cases over the cases that the risk model expects. It changes with "
    "the model and the reference rate, so quote both with it.",
    "Higher or lower": "The interval must lie wholly on that side. It is AHRQ's, or the exact Poisson one if under "
    f"{FEW_EXPECTED} cases are expected. In a state above the reference rate AHRQ's is too narrow, so a difference "
    "from the state must lie beyond both. Among many comparisons, a few such results arise by chance. A higher rate "
    "does not say why: illness, poverty, access to care and hospitals' habits all move it.",
    "Smoothed rate": "The risk-adjusted rate, drawn toward the reference rate; the more so, the lower its reliability. "
    "Regions and pooled years are not smoothed.",
    "Standardized rate": "The rate of a population with the ages of the US in 2000, with Fay and Feuer's limits. For "
    f"enrollees it covers ages {FIRST_STANDARD_AGE_OF_ENROLLEES} and over. There is none if an age group has nobody, "
    "or if the rate is per discharge.",
    "Change": "The change a year at equal ages, by Poisson regression on age group and year, with its score test. It "
    "starts after any change of release, and is withheld if one of its years is.",
    "Residence": "A stay counts in the patient's county. Stays in hospitals outside the files, as in a neighbouring "
    "state, are missed, so a county at a border can look too low.",
}


def is_large(content: Content) -> bool:
    rates = content.frames.get("rates")
    return rates is not None and rates.loc[rates["level"] == "county", "area"].nunique() > _MOST_COUNTIES


def area_sheets(content: Content, year: int) -> Iterator[Sheet]:
    if "rates" in content.frames:
        yield from (sheet for sheet in _rate_sheets(content, year) if len(sheet.columns[0][1]))
    rows = content.frames["indicators"].reset_index()
    yield Sheet(
        "Indicators",
        "Which of AHRQ's indicators these files support.",
        ("Indicator", rows["indicator"], ""),
        ("Name", rows["name"], ""),
        ("Ages", rows["ages"], ""),
        ("Available", _yes_or_no(rows["is_available"]), ""),
        ("Why not", rows["reason"], ""),
        ("Code lists", rows["list_version"], ""),
        ("Rules", rows["rule_version"], ""),
        ("Caution", rows["caution"], ""),
    )
    rows = content.frames["unrated"].merge(content.frames["areas"])
    if len(rows):
        yield Sheet(
            "Areas without rates",
            "The counties, states and strata that the files do not cover. Adults and children are judged apart.",
            *_area(rows),
            ("Rates", ("By " + rows["stratified_by"]).replace("By all", "All"), ""),
            ("Reason", rows["reason"], ""),
        )


def _rate_sheets(content: Content, year: int) -> Iterator[Sheet]:
    rates, trends, strata = (content.frames[name] for name in ("rates", "trends", "strata"))
    is_single, is_current = rates["years"] == 1, rates["calendar_year"] == year
    own, level = rates[is_single & is_current], f"{100 * content.level:g}%"
    yield _rates(content, "Rates", f"Each state, region and county in {year}.", own)
    pooled = "The same for several years together. The denominator is that of all the years, so the rates are a year's."
    yield _rates(content, "Pooled rates", pooled, rates[~is_single])

    levels = ["state", "region", *["county"] * (not is_large(content))]
    but = " There are too many counties for this sheet: the page has theirs." * is_large(content)
    if not is_current.all():
        years = rates[is_single & rates["level"].isin(levels)]
        yield _rates(content, "Years", f"Each year of the trend, as its own report has it.{but}", years)
    rows = _described(content, trends[trends["level"].isin(levels)])
    yield Sheet(
        "Change",
        f"The change of each rate over the years, at equal ages.{but}",
        *_naming(rows),
        ("Change a year", rows["annual_change"].astype(float).round(3), "+0.0%;-0.0%;0.0%"),
        ("P-value", rows["p_value"].astype(float).round(4), '[<0.0001]"<0.0001";0.0000'),
        ("Trend", rows["trend"].map(TRENDS), ""),
        _remarks(rows),
    )

    basis = own.drop_duplicates("indicator")[["indicator", "first_year", "calendar_year", "model", "list_version"]]
    strata = strata[strata["level"].isin(levels)].merge(basis.assign(reference_rate=own["reference_rate"]))
    is_crossed = strata["stratified_by"].isin(CROSSED)
    for title, what, chosen in (
        ("Strata", "Rates by age, sex and race.", strata[~is_crossed]),
        (
            "Crossed strata",
            "Rates by two of those at once. [area] cross_counties adds the counties.",
            strata[is_crossed],
        ),
    ):
        rows = _described(content, chosen)
        yield Sheet(
            title,
            f"{what} AHRQ adjusts a stratum as cases over expected cases. No model allows for race. An area is "
            f"left out where all its strata are withheld.{but}",
            *_naming(rows),
            ("By", rows["stratified_by"].str.capitalize(), ""),
            ("Stratum", rows["stratum"].map(stratum_words), ""),
            *_counts(rows),
            ("Cases over expected", rows["oe_ratio"], _RATIO),
            *_limits(rows, "", f"{level} limit", _RATIO),
            ("Limits", rows["limits"].map(LIMITS), ""),
            *_basis(rows),
        )


def _rates(content: Content, title: str, description: str, rates: pd.DataFrame) -> Sheet:
    rows, level = _described(content, rates), f"{100 * content.level:g}%"
    smoothed = [("Smoothed rate", rows["smoothed_rate"], _RATE), ("Reliability", rows["reliability"], _RATIO)]
    return Sheet(
        title,
        description,
        *_naming(rows),
        *_counts(rows),
        ("Expected rate", rows["expected_rate"], _RATE),
        ("Risk-adjusted rate", rows["adjusted_rate"], _RATE),
        *_limits(rows, "", f"{level} limit, AHRQ's", _RATE),
        *_limits(rows, "exact_", f"{level} limit, exact", _RATE),
        ("Limits to quote", rows["limits"].map(LIMITS), ""),
        ("Against the state", rows["versus_state"].map(VERDICTS), ""),
        ("State's rate", rows["state_rate"], _RATE),
        ("Against the reference rate", rows["versus_reference"].map(VERDICTS), ""),
        *smoothed * bool((rows["years"] == 1).all()),
        ("Standardized rate (US 2000)", rows["standardized_rate"], _RATE),
        *_limits(rows, "standardized_", f"{level} limit, standardized", _RATE),
        *_basis(rows),
    )


def _described(content: Content, rows: pd.DataFrame) -> pd.DataFrame:
    indicators = content.frames["indicators"][["name", "per", "denominator", "caution"]].rename(
        columns={"name": "title"}
    )
    names = content.frames["areas"]["name"].to_numpy()[rows["place"].to_numpy(int)]
    return rows.assign(name=names).join(indicators, "indicator").reset_index(drop=True)


def _area(rows: pd.DataFrame) -> list[Column]:
    return [
        ("Level", rows["level"].str.capitalize(), ""),
        ("FIPS code", rows["area"].mask(rows["level"] == "region"), ""),
        ("Area", rows["name"], ""),
    ]


def _naming(rows: pd.DataFrame) -> list[Column]:
    first, last = (rows[name].astype("str") for name in ("first_year", "calendar_year"))
    period = last.mask(first != last, first + " to " + last)
    return [
        ("Indicator", rows["indicator"], ""),
        ("Name", rows["title"], ""),
        *_area(rows),
        ("Calendar years", period, ""),
    ]


def _counts(rows: pd.DataFrame) -> list[Column]:
    return [
        ("Cases", rows["observed"], _COUNT),
        ("Denominator", rows["population"], _COUNT),
        ("Expected cases", rows["expected"], _TENTHS),
        ("Rates are per", rows["per"].map("{:,} ".format).astype("str") + rows["denominator"].map(AT_RISK), ""),
        ("Observed rate", rows["observed_rate"], _RATE),
    ]


def _limits(rows: pd.DataFrame, prefix: str, words: str, style: str) -> list[Column]:
    return [(f"{side.capitalize()} {words}", rows[prefix + side], style) for side in ("lower", "upper")]


def _basis(rows: pd.DataFrame) -> list[Column]:
    def in_words(name: str, words: Callable[[str], str]) -> pd.Series:
        return rows[name].map({text: words(text) for text in rows[name].unique()})

    return [
        ("Reference rate", rows["reference_rate"], _RATE),
        ("Risk model", in_words("model", model_words), ""),
        ("Release", in_words("list_version", release_words), ""),
        ("Population is projected", _yes_or_no(rows["is_projected"]), ""),
        _remarks(rows),
        ("Caution", rows["caution"], ""),
    ]


def _remarks(rows: pd.DataFrame) -> Column:
    remarks = rows["is_withheld"].map({True: "Withheld to protect a small count. ", False: ""}).astype("str")
    if "has_break" in rows:
        remarks += rows["has_break"].map({True: "Break: the years differ in release or method.", False: ""})
    return "Remarks", remarks.str.strip(), ""


def _yes_or_no(flags: pd.Series) -> pd.Series:
    return flags.map({True: "Yes", False: "No"})
