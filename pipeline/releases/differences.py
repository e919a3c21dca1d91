"""What has changed from one result to another, and why each hospital's rate has moved. None of it is suppressed."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.releases.results import PROFILE, RECORDS, Result, Results
from pipeline.report.content import BASES, NO_STAYS, STANDINGS
from pipeline.report.csv_files import write_csv
from pipeline.report.hospital_figures import VERDICTS
from pipeline.report.page import rendered
from pipeline.warehouse import outputs
from pipeline.warehouse.access import Access
from pipeline.wording import counted, listed

PARTS = {"own_data": "own data", "refit": "refitted model", "overall_rate": "overall rate"}
_PAGE, _TABLES = "index.html", ("changed_inputs", "changed_hospitals")
_FILES = (_PAGE, *(f"{name}.{kind}" for name in _TABLES for kind in ("csv", "parquet")))
_INPUT_COLUMNS = ["kind", "name", "change", "before", "after", "measure_id"]
_ESTIMATES = ["estimate_before", "estimate_after"]
_HOSPITAL_TYPES = {
    **dict.fromkeys(("hospital_id", "category_before", "category_after"), "str"),
    **dict.fromkeys(("rate_before", "rate_after", *PARTS), "float64"),
    "has_changed_records": "bool",
    **{f"{name}_{side}": "Int64" for name in ("volume", "observed") for side in ("before", "after")},
    **dict.fromkeys(("measure_id", "name"), "str"),
    **dict.fromkeys(_ESTIMATES, "float64"),
}
_MOST_LISTED = 15


@dataclass(frozen=True)
class Differences:
    before: Results
    after: Results

    def __post_init__(self) -> None:
        if self.before.year != self.after.year:
            first, second = (f"year {one.year}" if one.year else "a profile" for one in (self.before, self.after))
            raise InputError(f"The one is of {first} and the other of {second}. Give two results of the same year.")

    @cached_property
    def inputs(self) -> pd.DataFrame:
        """The table changed_inputs."""
        rows = pd.DataFrame(self._changed_inputs(), columns=_INPUT_COLUMNS, dtype="str")
        rows = rows.groupby(_INPUT_COLUMNS[:-1], dropna=False, as_index=False)["measure_id"].agg(_joined)
        return rows.astype("str")

    def _changed_inputs(self) -> Iterator[tuple[str | None, ...]]:
        before, after = self.before, self.after
        sides = before, after
        yield from _changes("file", (side.files for side in sides))
        yield from _changes("measure", ({name: one.name for name, one in side.measures.items()} for side in sides))
        for subject in (name for name in before.manifests if name in after.manifests):
            manifests = [side.manifests[subject] for side in sides]
            own = subject * (subject in before.measures and subject != PROFILE)
            yield from _changes("program", (manifest["versions"] for manifest in manifests))
            for kind, name, *rest in _changes("setting", (_flat(manifest["settings"]) for manifest in manifests), own):
                yield ("rule" if str(name).startswith("measure.") else kind, name, *rest)
            if own:
                tables = (side.measures[subject].table("rule_tables") for side in sides)
                yield from _changes("rule", (dict(table[["name", "sha256"]].to_numpy()) for table in tables), own)

    @cached_property
    def changed_measures(self) -> list[str]:
        manifests = self.before.manifests, self.after.manifests
        both = [name for name in self.after.measures if name in self.before.measures]
        return [name for name in both if manifests[0][name]["outputs"] != manifests[1][name]["outputs"]]

    @cached_property
    def hospitals(self) -> pd.DataFrame:
        """The table changed_hospitals: those whose rating, rate or records have changed."""
        tables = [pd.DataFrame(columns=[*_HOSPITAL_TYPES]).astype(_HOSPITAL_TYPES)]
        names = {**self.before.names(), **self.after.names()}
        for measure_id in self.changed_measures:
            rows = moves(self.before, self.after, measure_id)
            changes = [rows[f"{name}_after"] - rows[f"{name}_before"] for name in ("rate", "estimate")]
            is_moved = pd.concat(changes, axis=1).fillna(0).any(axis=1)
            rows = rows[rows["has_changed_records"] | is_moved | (rows["category_before"] != rows["category_after"])]
            rows = rows.reset_index()
            rows = rows.assign(measure_id=measure_id, name=rows["hospital_id"].map(names))
            tables.append(rows[[*_HOSPITAL_TYPES]].astype(_HOSPITAL_TYPES))
        return pd.concat(tables, ignore_index=True)

    @property
    def title(self) -> str:
        is_simulated = any(manifest.get("is_simulated") for manifest in self.after.manifests.values())
        year = f", {self.before.year}" * bool(self.before.year)
        return f"Changes from {self.before.label} to {self.after.label}{year}" + " (simulated data)" * is_simulated

    @cached_property
    def sections(self) -> list[dict[str, Any]]:
        """For each measure that both have: its name, its findings in words, and its rows, largest move first."""
        sections = []
        for measure_id, after in self.after.measures.items():
            if before := self.before.measures.get(measure_id):
                rows = self.hospitals[self.hospitals["measure_id"] == measure_id]
                rows = rows.assign(change=rows["rate_after"] - rows["rate_before"])
                rows = rows.assign(is_rated=rows["category_after"].isin(VERDICTS))
                rows = rows.sort_values(["is_rated", "change"], key=abs, ascending=False, kind="stable")
                flipped = rows[rows["category_before"] != rows["category_after"]]
                findings = " ".join(_findings(before, after, rows, flipped)) if len(rows) else "No result has changed."
                sections.append({"name": after.name, "findings": findings, "rows": rows, "flipped": flipped})
        return sections

    def lines(self) -> Iterator[str]:
        """The summary for the terminal."""
        yield f"{self.title}:"
        for kind, rows in self.inputs.groupby("kind"):
            words = (
                f"{row.name} from {row.before} to {row.after}" if kind == "setting" else f"{row.name} {row.change}"
                for row in rows.itertuples()
            )
            yield f"  {str(kind).capitalize()}{'s' * (kind != 'program')}: {listed(dict.fromkeys(words))}."
        if self.inputs.empty:
            yield "  No file, setting or rule has changed."
        for section in self.sections:
            yield f"  {section['name']}: {section['findings']}"
            for row in section["flipped"].head(_MOST_LISTED).itertuples():
                before, after = (
                    _rating(row.category_before, row.rate_before),
                    _rating(row.category_after, row.rate_after),
                )
                parts = ", ".join(f"{words} {points(getattr(row, part))}" for part, words in PARTS.items())
                yield f"    {row.hospital_id}: {before} to {after}" + f"; {parts}" * bool(pd.notna(row.own_data))
            if (more := len(section["flipped"]) - _MOST_LISTED) > 0:
                yield f"    and {more:,} more"

    def write(self, out: Path, access: Access) -> Path:
        """Returns the page's path."""
        outputs.refuse_exposure(out)
        outputs.refuse_foreign(out, _FILES, "diff")
        values = {
            "inputs": self.inputs,
            "sections": self.sections,
            "labels": STANDINGS,
            "parts": PARTS,
            "points": points,
        }
        sides = {"before": self.before.label, "after": self.after.label}
        html = rendered("diff.html", (), title=self.title, facts={}, data={}, **values, **sides)
        access.make_folder(out)
        outputs.ignore_in_git(out, _FILES)
        with outputs.replacing(out, _FILES, "diff", private=access) as staging:
            (staging / _PAGE).write_bytes(html.encode())
            for name, table in zip(_TABLES, (self.inputs, self.hospitals), strict=True):
                write_csv(table, staging / f"{name}.csv")
                table.to_parquet(staging / f"{name}.parquet", index=False)
        return out / _PAGE


def points(change: float | None) -> str:
    """A change of rate in percentage points."""
    return "" if pd.isna(change) else "0" if not change else f"{100 * change:+z.2f}".replace("-", "−")


def _rating(category: str, rate: float) -> str:
    return STANDINGS[category].lower() + ("" if pd.isna(rate) else f" ({rate:.2%})")


def _joined(names: Iterable[str]) -> str:
    return ", ".join(filter(None, names))


def _flat(values: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in values.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: json.dumps(value)}
    return flat


def _changes(kind: str, pair: Iterable[Mapping[str, str]], measure_id: str = "") -> Iterator[tuple[str | None, ...]]:
    before, after = pair
    for name in sorted({*before, *after}):
        if before.get(name) != after.get(name):
            change = "added" if name not in before else "removed" if name not in after else "changed"
            yield kind, name, change, before.get(name), after.get(name), measure_id


def moves(first: Results, second: Results, measure_id: str) -> pd.DataFrame:
    """Every hospital's two results, and the parts of its move, by hospital_id."""
    before, after = first.measures[measure_id], second.measures[measure_id]
    # The hash of the clinical values moves with the cohort too, so it counts only if their files differ.
    has_new_values = any(
        name.startswith("raw/clinical/") for name, _ in {*first.files.items()} ^ {*second.files.items()}
    )
    sides = {"before": before, "after": after}
    rows = pd.concat([_figures(result).add_suffix(f"_{side}") for side, result in sides.items()], axis=1).sort_index()
    rows = rows.fillna({f"category_{side}": NO_STAYS for side in sides}).rename_axis("hospital_id")
    hashes = [
        result.table(RECORDS).set_index("hospital_id").reindex(rows.index).fillna("").iloc[:, : 1 + has_new_values]
        for result in (before, after)
    ]
    has_changed = (hashes[0] != hashes[1]).any(axis=1)
    change = (rows["rate_after"] - rows["rate_before"]).astype(float)
    own = _own_change(before, after).reindex(rows.index).where(has_changed, 0.0).where(change.notna())
    overall = rows["rate_after"] * (1 - rows["comparator_rate_before"] / rows["comparator_rate_after"])
    overall = overall.astype(float).where(change.notna())
    return rows.assign(
        own_data=own, refit=change - own - overall, overall_rate=overall, has_changed_records=has_changed
    )


def _figures(result: Result) -> pd.DataFrame:
    """By hospital_id. A same-hospital estimate has a ratio in the place of a rate."""
    ratings, scores = (result.table(name).set_index("hospital_id") for name in ("hospital_ratings", "hospital_rsmr"))
    estimates = scores["smr"].where(scores["rsmr"].isna())
    return ratings[["category", "rate", "volume", "observed", "comparator_rate"]].assign(estimate=estimates)


def _own_change(before: Result, after: Result) -> pd.Series:
    """What the change of stays alone does, under the earlier models; failing those, under the later."""
    for held in (before, after):
        first, second = (result.rates_under(held) for result in (before, after))
        if first is not None and second is not None:
            return second - first
    return pd.Series(dtype=float)


def _findings(before: Result, after: Result, rows: pd.DataFrame, flipped: pd.DataFrame) -> Iterator[str]:
    yield f"The rating changes for {counted(len(flipped), 'hospital')}." if len(flipped) else "No rating changes."
    if changed := rows["has_changed_records"].sum():
        yield f"Records have changed for patients of {counted(changed, 'hospital')}."
    first, second = (result.tables["hospital_ratings"].head(1).squeeze() for result in (before, after))
    if len(first) and len(second):
        rates = [f"{side['comparator_rate']:.2%}" for side in (first, second)]
        yield f"The overall rate {'stays at' if rates[0] == rates[1] else f'goes from {rates[0]} to'} {rates[1]}."
        if first["basis"] != second["basis"]:
            yield f"The method goes from “{BASES[first['basis']]}” to “{BASES[second['basis']]}”, which is refitting."
    for hospital_id, *ratios in rows[["hospital_id", *_ESTIMATES]].dropna().head(_MOST_LISTED).to_numpy():
        yield "The same-hospital estimate for {} goes from {:.4f} to {:.4f}.".format(hospital_id, *ratios)
    moved = rows.dropna(subset="change")
    if (changes := moved.loc[moved["is_rated"], "change"]).any():
        yield f"The largest move of a rated hospital is {points(changes.iloc[0])} points."
    if np.any(moved["own_data"].isna()):
        yield (
            "Where records changed, a move cannot be split: the one result's stays were not scored under the other's "
            "models, as they lack a term or come from another folder."
        )
