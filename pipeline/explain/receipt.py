"""A packet's receipt: which of the hospital's records have changed since a release, and what that did to its result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import pandas as pd

from pipeline.explain.answers import Row
from pipeline.explain.packet_rows import grouped
from pipeline.explain.packet_sheets import COUNT, DECIMAL, PERCENT, PROSE, RECEIPT, Field, Figure, Sheet
from pipeline.releases.differences import moves
from pipeline.releases.receipts import changed_records
from pipeline.releases.results import Results
from pipeline.releases.stored import Release
from pipeline.report.content import STANDINGS
from pipeline.report.stamp import DRAFT
from pipeline.warehouse.published import Manifest
from pipeline.warehouse.workspace import Workspace

_PARTS = {
    "own_data": ("From its own data", "What its patients' changed records do, with the earlier models held fixed."),
    "refit": ("From the refitted model", "New coefficients, the sampler's random numbers, and any change of rules."),
    "overall_rate": ("From the overall rate", "Every hospital's rate moves with it. The three parts add up."),
}
_CHANGES = {"new": "New to this hospital and measure.", "gone": "No longer a claim of this hospital and measure."}


def stamp_of(releases: Sequence[Release], subject: str, manifest: Manifest) -> str:
    """That of the last release that has these very results; otherwise they are a draft."""
    return next((one.stamp for one in releases[::-1] if one.outputs(subject) == manifest["outputs"]), DRAFT)


def last_other_release(releases: Sequence[Release], subject: str, manifest: Manifest) -> Release | None:
    """The last whose results differ from these."""
    return next((one for one in releases[::-1] if one.outputs(subject) not in (None, manifest["outputs"])), None)


@dataclass(frozen=True)
class Receipts:
    release: str
    results: dict[str, Row]
    records: dict[str, list[Row]] | None
    """Rows of the sheet, by hospital. None if the release's records are no longer kept."""

    @classmethod
    def of(cls, release: Release, before: Results, after: Results, measure_id: str, records: list[Row] | None) -> Self:
        rows = moves(before, after, measure_id)
        results = rows.astype(object).where(rows.notna(), None).to_dict("index")
        return cls(release.name, results, None if records is None else grouped(records))

    @classmethod
    def read(cls, workspace: Workspace, releases: Sequence[Release], manifest: Manifest) -> Self | None:
        """Of a measure's published year, if it differs from a release."""
        if not (release := last_other_release(releases, manifest["subject"], manifest)):
            return None
        before, changed = Results.of_release(release), changed_records(workspace, manifest, release)
        records = None if changed is None else [*map(_record_row, changed.to_pylist())]
        return cls.of(
            release, before, Results.of_year(workspace, manifest["year"], [before]), manifest["subject"], records
        )

    def sheet(self, hospital_id: str) -> Sheet:
        fields = (
            Field("Result or record", "item"),
            Field(f"In release {self.release}", "before"),
            Field("Now", "after"),
            Field("Move", "move", PERCENT),
            Field("What changed", "text", PROSE),
        )
        result = self.results.get(hospital_id)
        return Sheet(
            RECEIPT, fields, [*(_result_rows(result) if result else ()), *self._record_rows(hospital_id, result)]
        )

    def _record_rows(self, hospital_id: str, result: Row | None) -> Iterator[Row]:
        if self.records is None:
            text = "The records of that release are no longer kept, as after a withdrawal, so they cannot be compared."
        elif own := self.records[hospital_id]:
            text = "Each of these is new, gone or changed."
            yield {"item": "Records", "text": text}
            yield from own
            return
        else:
            text = "None of its records has changed."
            if result and result["has_changed_records"]:
                text += " Some other record of one of its patients has, such as a stay elsewhere or an enrolment."
        yield {"item": "Records", "text": text}


def _result_rows(result: Row) -> Iterator[Row]:
    def pair(name: str, shape: str) -> Row:
        return {side: Figure(result[f"{name}_{side}"], shape) for side in ("before", "after")}

    has_rates = pd.notna([result["rate_before"], result["rate_after"]]).all()
    yield {"item": "Rating", **{side: STANDINGS[result[f"category_{side}"]] for side in ("before", "after")}}
    yield {"item": "Index stays", **pair("volume", COUNT)}
    yield {"item": "With the outcome", **pair("observed", COUNT)}
    if result["estimate_before"] or result["estimate_after"]:
        yield {"item": "Same-hospital estimate", **pair("estimate", DECIMAL)}
    yield {
        "item": "Rate",
        **pair("rate", PERCENT),
        "move": result["rate_after"] - result["rate_before"] if has_rates else None,
    }
    yield from (
        {"item": item, "move": result[part], "text": text} for part, (item, text) in _PARTS.items() if has_rates
    )


def _record_row(record: Row) -> Row:
    def fate(side: str) -> str | None:
        outcome = {None: "", 0: ", without the outcome", 1: ", with the outcome"}[record[f"outcome_{side}"]]
        return record[f"disposition_{side}"] and record[f"disposition_{side}"] + outcome

    text = _CHANGES.get(record["change"]) or f"Changed: {record['fields']}."
    return {
        "hospital_id": record["hospital_id"],
        "item": record["claim_id"],
        "before": fate("before"),
        "after": fate("after"),
        "text": text,
    }
