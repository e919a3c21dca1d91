"""The report's funnel, caterpillar and calibration plots as Plotly figures, from the same suppressed content.

The page draws them in report/web/, and a test compares the two.
"""

import textwrap
from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from pipeline.errors import InputError
from pipeline.report.content import CATEGORIES, Content
from pipeline.report.hospital_figures import VERDICTS, in_funnel
from pipeline.wording import counted, suggestion

_COLOURS = {"no_different": "#7d8b99", "too_few_cases": "#c3cad1", "better": "#0072b2", "worse": "#c44a00"}
_SYMBOLS = {"better": "triangle-down", "worse": "triangle-up"}
_NEUTRAL, _INK = "#566574", "#1c2733"
_DASHED = {"color": _INK, "width": 1, "dash": "dash"}
_PERCENT = {"tickformat": ".1~%"}
_GUIDE = {"mode": "lines", "hoverinfo": "skip", "showlegend": False}


def funnel(content: Content) -> go.Figure:
    hospitals, limits = content.frames["hospitals"], content.frames["funnel"]
    drawn = in_funnel(hospitals)
    lines = [
        go.Scatter(
            x=limits["expected"].tolist(),
            y=(1 + side * limits[name]).clip(lower=0).tolist(),
            line={"color": _NEUTRAL, "width": 1, "dash": dash},
            **_GUIDE,
        )
        for name, dash in (("inner", "dot"), ("outer", "solid"))
        for side in (1, -1)
    ]
    figures = [f"{row.observed:,.0f} observed, {row.expected:,.1f} expected" for row in drawn.itertuples()]
    points = _points(drawn.assign(x=drawn["expected"], y=drawn["oe_ratio"], figures=figures))
    caption = [
        f"Chance leaves {100 * content.level:g}% of hospitals within the dotted lines, and 99.8% within the solid.",
        *_left_out(hospitals.drop(drawn.index), "whose counts are withheld or cannot be compared", content),
    ]
    axes = {"title": "Expected deaths"}, {"title": "Observed ÷ expected"}
    return _figure([*lines, *points], *axes, caption, _level(1))


def caterpillar(content: Content) -> go.Figure:
    hospitals, digits = content.frames["hospitals"], content.nation["decimals"] - 2
    has_verdict = hospitals[hospitals["category"].isin(VERDICTS)]
    rated = has_verdict.dropna(subset="rate").sort_values("rate", kind="stable")
    figures = [
        f"{row.rate:.{digits}%} ({row.lower:.{digits}%} to {row.upper:.{digits}%})" for row in rated.itertuples()
    ]
    rated = rated.assign(x=np.arange(1, len(rated) + 1), y=rated["rate"], figures=figures)
    intervals = [
        go.Scatter(
            x=[end for rank in rows["x"] for end in (rank, rank, None)],
            y=[end for row in rows.itertuples() for end in (row.lower, row.upper, None)],
            line={"color": _COLOURS[category], "width": 1.5},
            opacity=0.6,
            **_GUIDE,
        )
        for category, rows in _by_category(rated)
    ]
    comparator, word = content.nation["rate"], content.measure.reference if content.measure else "overall"
    caption = [f"Each rate with its {100 * content.level:g}% interval."]
    caption[0] += f" The dashed line is the {escape(word)} rate." * bool(pd.notna(comparator))
    caption += _left_out(has_verdict.drop(rated.index), "whose rate is withheld, so those shown may lean high", content)
    axes = (
        {"title": "Hospitals", "showgrid": False, "showticklabels": False},
        {"title": "Risk-adjusted rate", **_PERCENT},
    )
    return _figure([*intervals, *_points(rated)], *axes, caption, _level(comparator))


def calibration(content: Content, division: str | None) -> go.Figure:
    models, points = content.frames["models"], content.frames["calibration"]
    if division is None:
        division = (
            models.fillna({"observed": 0}).sort_values(["observed", "volume"], ascending=False)["division"].iloc[0]
        )
    elif (division := str(division)) not in set(models["division"]):
        raise InputError(f"There is no division {division!r}. {suggestion(division, list(models['division']))}")
    points = points[points["division"] == division]
    x, y = points["expected_rate"].tolist(), points["observed_rate"].tolist()
    top = 1.05 * max([*x, *y], default=1)
    trace = go.Scatter(x=x, y=y, mode="markers", marker={"color": _INK, "size": 9}, hoverinfo="x+y", showlegend=False)
    caption = [
        f"{escape(division)}: " * content.has_divisions
        + "Patients by tenth of risk."
        + " Tenths with small counts are joined." * bool(content.suppress_up_to)
    ]
    across, up = ({"title": title, "range": [0, top], **_PERCENT} for title in ("Expected", "Observed"))
    return _figure([trace], across, up, caption, [{"x0": 0, "y0": 0, "x1": top, "y1": top}])


def _by_category(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """The flagged ones last, which draws them on top."""
    return ((category, own) for category in _COLOURS if len(own := rows[rows["category"] == category]))


def _points(rows: pd.DataFrame) -> Iterator[go.Scatter]:
    for category, own in _by_category(rows):
        labels = own["name"].fillna(own["hospital_id"])
        yield go.Scatter(
            x=own["x"].tolist(),
            y=own["y"].tolist(),
            mode="markers",
            name=CATEGORIES[category],
            marker={
                "color": _COLOURS[category],
                "symbol": _SYMBOLS.get(category, "circle"),
                "size": 4 if len(rows) > 500 else 8,
            },
            customdata=own["hospital_id"].tolist(),
            hovertext=[f"{escape(label, False)}<br>{text}" for label, text in zip(labels, own["figures"], strict=True)],
            hoverinfo="text",
        )


def _left_out(rows: pd.DataFrame, why: str, content: Content) -> list[str]:
    counts = rows["category"].value_counts()
    flagged = ", ".join(f"{counts[name]:,} rated {name}" for name in ("better", "worse") if name in counts)
    sentence = f"Left out: {counted(len(rows), 'hospital')} {why}{f' ({flagged})' * bool(flagged)}."
    return [sentence + " suppress=False withholds nothing." * bool(content.suppress_up_to)] * bool(len(rows))


def _level(y: float) -> list[dict[str, Any]]:
    return [{"xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y}] * bool(pd.notna(y))


def _figure(
    traces: list[go.Scatter],
    across: dict[str, Any],
    up: dict[str, Any],
    caption: list[str],
    lines: list[dict[str, Any]],
) -> go.Figure:
    if not any(len(trace.x) for trace in traces):
        caption = ["Nothing can be drawn: the figures are too few, or withheld.", *caption[1:]]
    wrapped = [line for sentence in caption for line in textwrap.wrap(sentence, 100)]
    axis = {"automargin": True, "zeroline": False, "gridcolor": "#e8ecef"}
    below = {"xref": "paper", "yref": "paper", "x": 0, "y": 0, "yshift": -55, "xanchor": "left", "yanchor": "top"}
    layout = {
        "template": "none",
        "height": 400 + 16 * len(wrapped),
        "margin": {"l": 60, "r": 10, "t": 30, "b": 65 + 16 * len(wrapped)},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": _INK},
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
        "showlegend": True,
        "hovermode": "closest",
        "xaxis": axis | across | {"title": {"text": across["title"], "standoff": 8}},
        "yaxis": axis | up,
        "shapes": [{"type": "line", "line": _DASHED, **line} for line in lines],
        "annotations": [{"text": "<br>".join(wrapped), "showarrow": False, "align": "left", **below}],
    }
    return go.Figure(traces, layout)
