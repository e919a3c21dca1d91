"""What a run says of a year's area rates: which counties are high, and on what."""

from collections.abc import Iterator

import pandas as pd

from pipeline.area.comparisons import AREA_COMPARISONS
from pipeline.area.indicators import INDICATORS
from pipeline.cli.terminal import wrapped
from pipeline.report.area.words import model_words, release_words
from pipeline.warehouse import published
from pipeline.warehouse.workspace import Workspace

_PLURALS = {"county": "counties", "region": "regions"}
_MOST_AREAS, _MOST_NAMED = {"county": 10, "region": 3}, 3


def higher_in_brief(workspace: Workspace, year: int) -> Iterator[str]:
    for span in _spans(workspace, year)[:1]:
        yield wrapped(_sentence(span, has_names=True), "  ")


def higher_in_full(workspace: Workspace, year: int) -> Iterator[str]:
    """Pooled years get a sentence, and the year itself comes last."""
    for span in reversed(spans := _spans(workspace, year)):
        if span is spans[-1]:
            models = " or ".join(f'"{model_words(name)}"' for name in span["model"].value_counts().index)
            yield "\n" + wrapped(
                f"Release: {release_words(', '.join(span['list_version']))}. Risk model: {models}. "
                "Unlike the report, these lines withhold nothing."
            )
        yield wrapped(_sentence(span, has_names=span is not spans[0]))
    for level, own in spans[0].query("is_higher").groupby("level") if spans else ():
        areas = _by_area(own)
        for name, found in areas[: _MOST_AREAS[level]]:
            named = [
                f"{INDICATORS[row.indicator].name} ({row.indicator}) {row.ratio:.2f} times"
                for row in found.itertuples()
            ]
            yield wrapped(f"{name}{' (region)' * (level == 'region')}: {_first(named)}", "  ")
        if (more := len(areas) - _MOST_AREAS[level]) > 0:
            yield f"  Other {_PLURALS[level]}: {more:,}, in the report and in {AREA_COMPARISONS.name}."


def _spans(workspace: Workspace, year: int) -> list[pd.DataFrame]:
    """The year, then any pooled years; each with its clearest excesses first.

    They are compared with their state, or with the reference rate if no state has a rate.
    """
    spans = []
    for _, rows in published.frame(workspace, AREA_COMPARISONS.name, year).query("level != 'state'").groupby("years"):
        against = "state" if rows["versus_state"].notna().any() else "reference"
        verdicts, benchmark = rows[f"versus_{against}"], rows[f"{against}_rate"]
        rows = rows.assign(
            whom="their state" if against == "state" else "the reference rate",
            is_compared=verdicts.notna(),
            is_higher=verdicts == "higher",
            ratio=rows["adjusted_rate"].fillna(rows["observed_rate"]) / benchmark,
            least_ratio=rows["exact_lower"] / benchmark,
        )
        spans.append(rows.sort_values(["least_ratio", "name", "indicator"], ascending=[False, True, True]))
    return spans


def _sentence(span: pd.DataFrame, has_names: bool) -> str:
    first, last, whom = span[["first_year", "calendar_year", "whom"]].iloc[0]
    period, compared, higher = (
        f"{first}-" * int(first < last) + str(last),
        span.query("is_compared"),
        span.query("is_higher"),
    )
    if compared.empty:
        return f"In {period}, no county has a rate to be compared with."
    if higher.empty:
        return f"In {period}, no county is higher than {whom.replace('their', 'its')} on any indicator."
    if has_names:
        named = [f"{name} ({found['indicator'].iloc[0]})" for name, found in _by_area(higher)]
        return f"Higher than {whom} in {period}: {_first(named)}."
    share = f"{len(higher):,} of {len(compared):,} comparisons"
    return f"Higher than {whom} in {period} ({share}, of which a few may be chance):"


def _by_area(higher: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Those with most indicators first."""
    return sorted(higher.groupby("name", sort=False), key=lambda group: -len(group[1]))


def _first(names: list[str]) -> str:
    return "; ".join(names[:_MOST_NAMED]) + f"; and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
