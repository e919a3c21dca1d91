"""What each sheet of the workbook holds: its columns, with headings in words and their number formats."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pipeline.report.content import BASES, CATEGORIES, Content, Measure

_COUNT, _TENTHS, _HUNDREDTHS, _THOUSANDTHS = "#,##0", "#,##0.0", "#,##0.00", "#,##0.000"
_CHANCE = '[>0.99]"over 99%";[<0.01]"under 1%";0%'
_BORDERLINE = "Borderline: another run of the sampler could give another category."
_WITHOUT_RATE = {
    "too_few_cases": "Too few stays for a rate.",
    "no_model": "No model could be fitted to its patients.",
    "override": "Result withheld by the publisher:",
    "few_deaths": "Rate withheld, since it would tell a small count.",
}
_STATUSES = {
    "converged": "Fitted",
    "no_hospital_variance": "No difference between hospitals",
    "not_estimable": "Not estimable",
}
_PEERS = "Peer group: "

Column = tuple[str, pd.Series, str]
"""The heading, the cells, and Excel's number format, which is empty for text."""


class Sheet:
    def __init__(self, title: str, description: str, *columns: Column) -> None:
        self.title, self.description, self.columns = title, description, columns


def sheets(content: Content) -> Iterator[Sheet]:
    worded = content.event.worded
    for sheet in _sheets(content):
        columns = [
            (name if name.startswith(_PEERS) else worded(name), cells, style) for name, cells, style in sheet.columns
        ]
        yield Sheet(sheet.title, worded(sheet.description), *columns)


def _sheets(content: Content) -> Iterator[Sheet]:
    frames, measure = content.frames, content.measure
    if content.nation and measure:
        yield _hospitals(content, measure)
        yield _methods(content, measure)
        if "divisions" in frames:
            yield _divisions(content)
        if len(frames.get("strata", ())):
            yield _strata(content, measure)
        if "trend" in frames:
            yield _trend(content, measure)
    if (notes := frames.get("footnotes")) is not None:
        headings = {"hospital_id": "Hospital ID", "name": "Hospital", "code": "Care Compare's code", "text": "Footnote"}
        columns = [(heading, notes[name], "") for name, heading in headings.items()]
        yield Sheet("Footnotes", "What the publisher says of single hospitals, and those without data.", *columns)
    if "flow" in frames:
        yield _cohort(frames["flow"])
    if content.nation:
        yield from _models(content)


def _hospitals(content: Content, measure: Measure) -> Sheet:
    rows, peers, percent = content.frames["hospitals"], content.frames["peers"], _percent(content)
    borderline = _where(rows["borderline"], _BORDERLINE)
    remarks = _sentences(rows["withheld"].map(_WITHOUT_RATE), rows["remark"], borderline, rows["caution"])
    places = [(name.capitalize(), rows[name], "") for name in ("city", "state") if rows[name].notna().any()]
    ratio = f"0.{'0' * content.nation['ratio_decimals']}"
    ranks = f"rank of {content.nation['rated']:,} rated"
    return Sheet(
        "Hospitals",
        f"Each hospital's rating: its {measure.outcome} rate, allowing for how ill its patients were. Rank 1 is the "
        "lowest rate. Expected deaths are the sum of its patients' risks, by models that leave hospitals out.",
        *_named(content, rows),
        ("Category", rows["category"].map(CATEGORIES), ""),
        (f"Risk-adjusted {measure.outcome} rate", rows["rate"], percent),
        *_limits(content, rows, percent),
        (_comparator(measure), pd.Series(content.nation["rate"], rows.index), percent),
        ("Stays", rows["volume"], _COUNT),
        ("Stays scored", rows["scored"], _COUNT),
        *((ratio_name(measure), rows[name], ratio) for name in rows.filter(["excess_ratio"])),
        ("Deaths", rows["observed"], _COUNT),
        ("Expected deaths", rows["expected"], _TENTHS),
        ("Observed rate", rows["observed_rate"], percent),
        ("Remarks", remarks, ""),
        (f"Best likely {ranks}", rows["rank_lower"], _COUNT),
        (f"Worst likely {ranks}", rows["rank_upper"], _COUNT),
        ("Method", pd.Series(content.bases[content.nation["basis"]], rows.index), ""),
        *places,
        *((f"{_PEERS}{name}", peers[name], "") for name in peers),
    )


def ratio_name(measure: Measure) -> str:
    return "Excess readmission ratio" + " (same-hospital estimate)" * measure.is_same_hospital


def _methods(content: Content, measure: Measure) -> Sheet:
    rows, percent = content.frames["hospitals"], _percent(content)
    details = {
        "joint": [("chance of being worse", rows["prob_worse"], _CHANCE)],
        "rsmr": [("reliability", rows["reliability"], _HUNDREDTHS)],
        "observed_expected": [("ratio", rows["oe_ratio"], _HUNDREDTHS), ("exact p-value", rows["p_value"], "General")],
    }
    columns = _named(content, rows)
    for basis, name in BASES.items():
        own = rows.filter(regex=f"^{basis}_").rename(columns=lambda column, basis=basis: column[len(basis) + 1 :])
        figures = [
            ("rate", own["rate"], percent),
            *((heading.lower(), cells, style) for heading, cells, style in _limits(content, own, percent)),
            ("finding", own["category"].map(CATEGORIES), ""),
            *details[basis],
            ("remarks", own["remark"], ""),
        ]
        columns += [(f"{name}: {heading}", cells, style) for heading, cells, style in figures]
    return Sheet(
        "Methods compared",
        f"For analysts: {measure.outcome} by all three methods. They draw a hospital toward the average to different "
        "degrees, so they can differ. Only the sheet Hospitals gives the rating.",
        *columns,
    )


def _divisions(content: Content) -> Sheet:
    rows, withheld = content.frames["divisions"], content.event.worded("Divisions whose deaths are withheld")
    return Sheet(
        "Hospital divisions",
        "Each division of each hospital. Below a ratio of 1, fewer patients die than at an average hospital. The "
        "ratio is drawn toward 1, the more so the fewer the patients, so it is not deaths over expected deaths.",
        *_named(content, rows),
        ("Division", _division_names(content, rows["division"]).fillna(withheld), ""),
        ("Mortality ratio (SMR)", rows["smr"], _HUNDREDTHS),
        *_limits(content, rows, _HUNDREDTHS),
        ("Effect on the hospital's RSMR", rows["push"], "+0.0%;-0.0%;0.0%"),
        ("Stays", rows["volume"], _COUNT),
        ("Deaths", rows["observed"], _COUNT),
        ("Expected deaths", rows["expected"], _TENTHS),
    )


def _strata(content: Content, measure: Measure) -> Sheet:
    rows, percent = content.frames["strata"], _percent(content)
    return Sheet(
        "Hospital strata",
        "Each hospital's patients, split by each stratum. The rate is deaths over expected deaths, on the scale of the "
        "hospital's own rate by that method. It is not drawn toward the average, and is no rating.",
        *_named(content, rows),
        ("Stratum", rows["stratum"], ""),
        ("Level", rows["level"].fillna("Levels whose stays are withheld"), ""),
        (f"Risk-adjusted {measure.outcome} rate", rows["adjusted_rate"], percent),
        *_limits(content, rows, percent),
        ("Stays", rows["volume"], _COUNT),
        ("Deaths", rows["observed"], _COUNT),
        ("Expected deaths", rows["expected"], _TENTHS),
    )


def _trend(content: Content, measure: Measure) -> Sheet:
    rows, percent = content.frames["trend"], _percent(content)
    remarks = _sentences(
        _where(rows["is_break"], "Not comparable with the row above: the measure, method or period differs."),
        _where(rows["is_partial"], "Only a part of the period."),
        _where(rows["hospital_id"].duplicated() & bool(measure.overlap), "Neighbouring periods overlap."),
        rows["remark"],
    )
    return Sheet(
        "Trend",
        "Each hospital's rating in every published year. Each year has its own models, so judge a year against the "
        f"{measure.reference} rate of that year. {measure.overlap}".rstrip(),
        *_named(content, rows),
        ("Year", rows["year"], "0"),
        ("Category", rows["category"].map(CATEGORIES), ""),
        (f"Risk-adjusted {measure.outcome} rate", rows["rate"], percent),
        *_limits(content, rows, percent),
        (_comparator(measure), rows["national_rate"], percent),
        *[("Measure", rows["measure"].str.replace("_", "-").str.capitalize(), "")] * measure.may_be_hybrid,
        ("Method", rows["basis"].map(content.bases), ""),
        ("Remarks", remarks, ""),
    )


def _cohort(rows: pd.DataFrame) -> Sheet:
    return Sheet(
        "Cohort",
        "From raw claims to index stays. Each claim leaves at the first rule that applies to it.",
        ("Stage or rule", rows["description"], ""),
        ("Claims removed", rows["claims"].where(rows["kind"] == "rule"), _COUNT),
        ("Claims left", rows["claims"].where(rows["kind"] == "stage"), _COUNT),
        ("Remarks", rows["note"].map("Not applied: {}.".format, na_action="ignore"), ""),
    )


def _models(content: Content) -> Iterator[Sheet]:
    names_division = content.has_divisions or not (content.measure and content.measure.is_further)

    def division(rows: pd.DataFrame) -> list[Column]:
        return [("Division", _division_names(content, rows["division"]), "")] * names_division

    rows, whose = content.frames["models"], "each division's" if content.has_divisions else "the"
    yield Sheet(
        "Models",
        f"{whose.capitalize()} model. The median odds ratio is the typical gap between two hospitals for the "
        "same patient.",
        *division(rows),
        ("Stays", rows["volume"], _COUNT),
        ("Deaths", rows["observed"], _COUNT),
        ("Observed rate", rows["observed_rate"], "0.0%"),
        ("Hospitals", rows["hospitals"], _COUNT),
        ("C-statistic", rows["c_statistic"], _HUNDREDTHS),
        ("Variance between hospitals", rows["tau2"], _THOUSANDTHS),
        ("Median odds ratio", rows["median_odds_ratio"], _HUNDREDTHS),
        ("Status", rows["status"].map(_STATUSES), ""),
        ("Remarks", rows["note"], ""),
    )
    rows = content.frames["odds_ratios"]
    yield Sheet(
        "Odds ratios",
        f"How each risk factor multiplies the odds of death, in {whose} hierarchical model.",
        *division(rows),
        ("Risk factor", rows["label"], ""),
        ("Odds ratio", rows["odds_ratio"], _THOUSANDTHS),
        *_limits(content, rows, _THOUSANDTHS),
    )
    rows = content.frames["calibration"]
    yield Sheet(
        "Calibration",
        "Observed and expected mortality by tenth of risk. Tenths with few deaths are joined.",
        *division(rows),
        ("From tenth", rows["first_tenth"], "0"),
        ("To tenth", rows["last_tenth"], "0"),
        ("Observed rate", rows["observed_rate"], "0.00%"),
        ("Expected rate", rows["expected_rate"], "0.00%"),
    )
    if "correlations" in content.frames:
        rows = content.frames["correlations"]
        yield Sheet(
            "Correlations",
            "How a hospital's divisions go together in the joint model: 0 is unrelated, 1 is in step.",
            *division(rows),
            ("Other division", _division_names(content, rows["other_division"]), ""),
            ("Correlation", rows["correlation"], _HUNDREDTHS),
            *_limits(content, rows, _HUNDREDTHS),
        )


def _named(content: Content, rows: pd.DataFrame) -> list[Column]:
    names = rows["hospital_id"].map(content.frames["hospitals"].set_index("hospital_id")["name"])
    return [("Hospital ID", rows["hospital_id"], ""), *([("Hospital", names, "")] if names.notna().any() else [])]


def _limits(content: Content, rows: pd.DataFrame, style: str) -> list[Column]:
    return [(f"{side.capitalize()} {100 * content.level:g}% limit", rows[side], style) for side in ("lower", "upper")]


def _percent(content: Content) -> str:
    return f"0.{'0' * (content.nation['decimals'] - 2)}%"


def _comparator(measure: Measure) -> str:
    return f"{measure.reference[:1].upper()}{measure.reference[1:]} rate"


def _division_names(content: Content, divisions: pd.Series) -> pd.Series:
    return divisions.map(content.frames["models"].set_index("division")["label"])


def _where(flags: pd.Series, sentence: str) -> pd.Series:
    return pd.Series(np.where(flags.astype("boolean").fillna(False), sentence, ""), flags.index)


def _sentences(*parts: pd.Series) -> pd.Series:
    cells = zip(*(part.astype("str").fillna("") for part in parts), strict=True)
    return pd.Series([" ".join(filter(None, row)) for row in cells], parts[0].index, dtype="str")
