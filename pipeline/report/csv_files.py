"""Results in the layouts of CMS's Care Compare downloads, and CSV files whose text stays text in a spreadsheet."""

from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.report.content import Content, Measure
from pipeline.report.footnotes import NO_RESULTS, SHORTER_PERIOD
from pipeline.warehouse.files import atomic

CSV_FILES = ("care_compare_hospital.csv", "care_compare_national.csv", "care_compare_footnotes.csv")
_MISSING = "Not Available"
_DETAILS = {
    "Facility Name": "name",
    "Address": "address",
    "City/Town": "city",
    "State": "state",
    "ZIP Code": "zip_code",
    "County/Parish": "county",
    "Telephone Number": "telephone",
}
_COMPARISONS = {
    "better": "Better Than the National Rate",
    "no_different": "No Different Than the National Rate",
    "worse": "Worse Than the National Rate",
    "too_few_cases": "Number of Cases Too Small",
    "not_rated": _MISSING,
}
_TOO_FEW, _CANNOT_BE_CALCULATED = "1", "13"

_FORMULA_START = r"\s*[=+\-@＝＋－＠]|[\t\r]"
_PLAIN_NUMBER = r"[+-]?[0-9]+(\.[0-9]+)?"


def care_compare_files(content: Content) -> dict[str, pd.DataFrame]:
    """Each file's name and rows; none without hospitals."""
    if not (content.nation and content.measure):
        return {}
    tables = [_hospitals(content, content.measure), _nation(content, content.measure)]
    if "footnotes" in content.frames:  # CMS's layout has codes only.
        headings = {"hospital_id": "Facility ID", "name": "Facility Name", "code": "Footnote", "text": "Footnote Text"}
        tables.append(content.frames["footnotes"][[*headings]].rename(columns=headings))
    return dict(zip(CSV_FILES, tables, strict=False))


def _hospitals(content: Content, measure: Measure) -> pd.DataFrame:
    hospitals = content.frames["hospitals"]
    footnotes = content.frames.get("footnotes", pd.DataFrame(columns=["hospital_id", "code"], dtype="str"))
    if len(absent := footnotes[footnotes["code"] == NO_RESULTS]):
        hospitals = pd.concat([hospitals, absent.assign(category="not_rated")]).sort_values("hospital_id")
        hospitals = hospitals.reset_index(drop=True)
    has_no_result = hospitals["withheld"].isin(["no_model", "not_rated"])
    has_too_few = hospitals["category"] == "too_few_cases"
    rates = hospitals[["rate", "lower", "upper"]].mask(has_too_few, axis=0)
    is_explained = hospitals["withheld"].isna() | (hospitals["withheld"] == "override")
    own = np.select([is_explained, has_no_result, rates["lower"].isna()], ["", _CANNOT_BE_CALCULATED, _TOO_FEW], "")
    given = footnotes.groupby("hospital_id")["code"].agg(list)
    codes = [
        {code, *given.get(name, ()), SHORTER_PERIOD * content.nation["is_partial"]} - {""}
        for name, code in zip(hospitals["hospital_id"], own, strict=True)
    ]
    return pd.DataFrame(
        {
            "Facility ID": hospitals["hospital_id"],
            **{heading: hospitals[name] for heading, name in _DETAILS.items()},
            "Measure ID": measure.code,
            "Measure Name": _name(content, measure),
            "Compared to National": hospitals["category"].map(_COMPARISONS).mask(has_no_result, _MISSING),
            "Denominator": _figures(hospitals["volume"], 0),
            "Score": _percent(rates["rate"], content),
            "Lower Estimate": _percent(rates["lower"], content),
            "Higher Estimate": _percent(rates["upper"], content),
            "Footnote": [", ".join(sorted(own, key=int)) for own in codes],
            **_dates(measure),
        }
    )


def _nation(content: Content, measure: Measure) -> pd.DataFrame:
    counts, rate = content.nation["categories"], pd.Series([content.nation["rate"]])
    why_missing = _CANNOT_BE_CALCULATED if (content.frames["hospitals"]["category"] == "not_rated").any() else _TOO_FEW
    codes = {why_missing * bool(rate.isna().any()), SHORTER_PERIOD * content.nation["is_partial"]}
    return pd.DataFrame(
        {
            "Measure ID": measure.code,
            "Measure Name": _name(content, measure),
            "National Rate": _percent(rate, content),
            "Number of Hospitals Worse": counts["worse"],
            "Number of Hospitals Same": counts["no_different"],
            "Number of Hospitals Better": counts["better"],
            "Number of Hospitals Too Few": counts["too_few_cases"] - content.nation["without_model"],
            "Footnote": ", ".join(sorted(codes - {""}, key=int)),
            **_dates(measure),
        }
    )


def _name(content: Content, measure: Measure) -> str:
    """The layout has no other place to say what decides the comparison, who is real, or how official the measure is."""
    simulated = " (simulated data)" * content.is_simulated
    is_by_test = content.nation["basis"] == "observed_expected"
    name = measure.name + " (observed over expected; the exact test decides the comparison)" * is_by_test + simulated
    whole = f" National stands for the {measure.reference} rate." * (measure.reference != "national")
    return f"{name}. {measure.provenance}{whole}" if measure.is_further else name


def _percent(rates: pd.Series, content: Content) -> pd.Series:
    return _figures(100 * rates, content.nation["decimals"] - 2)


def _figures(values: pd.Series, decimals: int) -> pd.Series:
    return values.map(lambda value: _MISSING if pd.isna(value) else f"{value:.{decimals}f}")


def _dates(measure: Measure) -> dict[str, str]:
    start, end = (f"{day:%m/%d/%Y}" for day in measure.period) if measure.period else (_MISSING, _MISSING)
    return {"Start Date": start, "End Date": end}


def write_csv(frame: pd.DataFrame, path: Path, encoding: str = "utf-8") -> None:
    """Write the file whole or not at all. Text that a spreadsheet would run gets an apostrophe before it."""
    safe = frame.copy(deep=False)
    for name in frame.select_dtypes(include=["object", "string", "category"]):
        safe[name] = _as_text(frame[name])
    header = _as_text(frame.columns.to_series()).tolist()
    with atomic(path) as partial:
        # With CRLF line ends, a lone carriage return inside a cell is quoted too.
        safe.to_csv(partial, header=header, index=False, encoding=encoding, lineterminator="\r\n")


def _as_text(cells: pd.Series) -> pd.Series:
    text = cells.astype("str")
    would_run = text.str.match(f"(?:{_FORMULA_START})") & ~text.str.fullmatch(_PLAIN_NUMBER)
    return text.mask(would_run, "'" + text)
