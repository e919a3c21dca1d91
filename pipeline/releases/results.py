"""The results that two sides of a comparison have: those of a release, or of a data folder as it is now."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from pipeline import schema, sql
from pipeline.errors import InputError
from pipeline.linking.diagnoses import LINKED_DIAGNOSES
from pipeline.measures.cms_model import is_cms
from pipeline.measures.declaration import prefix_of
from pipeline.measures.results import Summary
from pipeline.monitoring.steps import is_monitoring
from pipeline.releases.stored import Release
from pipeline.report.directory import FILE_NAME, directory_of, listed_hospitals
from pipeline.report.footnotes import OVERRIDES
from pipeline.stats.rating.held import HELD_TABLES, MODEL_TABLES, Tables, fitted_log_odds, held_log_odds, held_rates
from pipeline.subjects import measures_among
from pipeline.warehouse import published
from pipeline.warehouse.files import value_hash
from pipeline.warehouse.published import Manifest
from pipeline.warehouse.workspace import Workspace

PROFILE = "profile"
"""Stands for a measure's id, and for its subject, in the results of `rsmr profile`."""
SCORES, RECORDS = "held_rates", "hospital_records"
_LINKED = ("linked_claims", "linked_stays", "patients", "enrolment", "hospice", LINKED_DIAGNOSES.name)
_OWN = ("claim_dispositions", "cohort", "clinical_values", "risk_factors", "patient_risks")


def folder_name(measure_id: str) -> str:
    """Under a release's tables/ and report/."""
    return "" if measure_id == PROFILE else prefix_of(measure_id)


@dataclass(frozen=True, eq=False)
class Result:
    """One measure's. Beside its own tables it has `SCORES` and `RECORDS`."""

    name: str
    table: Callable[[str], pd.DataFrame]

    @cached_property
    def tables(self) -> Tables:
        return {name: self.table(name) for name in HELD_TABLES}

    @cached_property
    def model(self) -> str:
        """Equal for two results that would score any stays alike."""
        ratings = self.tables["hospital_ratings"][["basis", "comparator_rate"]].head(1)
        return value_hash(
            [table.to_csv(index=False) for table in (ratings, *map(self.tables.__getitem__, MODEL_TABLES))]
        )

    def rates_under(self, other: "Result") -> pd.Series | None:
        """By hospital_id; None unless it was scored under the other's models."""
        scores = self.table(SCORES)
        own = scores[scores["model"] == other.model]
        return own.set_index("hospital_id")["rate"] if len(own) else None


@dataclass(frozen=True)
class Results:
    label: str
    """As in `changed since release preview`."""
    year: int | None
    manifests: Mapping[str, Manifest]
    """By subject. A profile's has only inputs, outputs, settings and versions."""
    files: Mapping[str, str]
    """The hashes of all that they were made from."""
    measures: Mapping[str, Result]
    names: Callable[[], Mapping[str, str]]
    """The hospitals'."""

    @classmethod
    def of_release(cls, release: Release) -> Self:
        measures = {
            measure_id: Result(name, partial(release.table, prefix=folder_name(measure_id)))
            for measure_id, name in release.record["measures"].items()
        }
        record = release.record
        return cls(
            f"release {release.name}",
            release.year,
            record["manifests"],
            record["inputs"],
            measures,
            record["names"].copy,
        )

    @classmethod
    def of_year(cls, workspace: Workspace, year: int, others: Sequence["Results"] = ()) -> Self:
        """What is published. Its stays are scored under the models of the `others` too, when that is asked for."""
        manifests = {one["subject"]: one for one in published.manifests(workspace) if one["year"] == year}
        # Monitoring rests on an earlier year's publication, so a release holds its page but cannot make it again.
        manifests = {subject: one for subject, one in manifests.items() if not is_monitoring(subject)}
        if not manifests:
            raise InputError(f"{workspace.root}: year {year} is not published. Run `rsmr run --year {year}` first.")
        files = {name: sha256 for one in manifests.values() for name, sha256 in one["inputs"].items()}
        # Parts of hospitals.csv, and a shipped model, are sources but no files.
        files = {name: sha for name, sha in files.items() if not (name.startswith(f"{FILE_NAME} (") or is_cms(name))}
        files |= workspace.hashes(
            [file for name in (FILE_NAME, OVERRIDES) if (file := workspace.root / name).is_file()]
        )
        measures = {
            name: _Published(
                workspace, manifests[name], [one.measures[name] for one in others if name in one.measures]
            ).result
            for name in sorted(measures_among(manifests), key=prefix_of)
        }
        return cls(
            "the draft",
            year,
            manifests,
            files,
            measures,
            lambda: names_of(listed_hospitals(workspace), measures.values()),
        )


def names_of(listed: pd.DataFrame | None, results: Iterable[Result]) -> dict[str, str]:
    ids = pd.Series(
        sorted({name for one in results for name in one.tables["hospital_ratings"]["hospital_id"]}), dtype="str"
    )
    return dict(directory_of(listed, ids).details["name"].set_axis(ids).dropna())


def scores_of(
    own: Result, risks: pd.DataFrame, others: Iterable[Result], log_odds: Callable[[Result], np.ndarray]
) -> pd.DataFrame:
    """The table `SCORES`. `risks` is patient_risks, and `log_odds` gives its stays' under another's models."""
    tables = [pd.DataFrame({"model": [], "hospital_id": [], "rate": []}).astype({"model": "str", "hospital_id": "str"})]
    for result in {one.model: one for one in (*others, own) if len(one.tables["hospital_ratings"])}.values():
        with suppress(InputError):  # Those models have a term that these stays lack.
            values = fitted_log_odds(own.tables, risks) if result is own else log_odds(result)
            rates = held_rates(result.tables, risks.assign(log_odds=values))
            tables.append(pd.DataFrame({"model": result.model, "hospital_id": rates.index, "rate": rates.to_numpy()}))
    return pd.concat(tables, ignore_index=True)


@contextmanager
def open_records(workspace: Workspace, manifest: Manifest) -> Iterator[sql.Connection]:
    """A measure's patient-level tables, with the linked ones that it was made from."""
    year, subject, storage = manifest["year"], manifest["subject"], workspace.storage
    stored, shared = published.outputs(workspace, year), manifest.get("shared", {})
    if not shared or any(stored.get(key, ("", ""))[1] != sha256 for key, sha256 in shared.items()):
        raise InputError(
            f"{workspace.root}: {subject} year {year} rests on linked claims that have since been replaced. "
            f"Run `rsmr run --year {year} --measure {subject}`, or withdraw it."
        )
    with published.database(replace(workspace, prefix=prefix_of(subject)), [*_OWN], year) as db:
        db.execute(sql.query_text("macros"))
        db.execute(f"CREATE TEMP VIEW {LINKED_DIAGNOSES.name} AS {schema.empty_query(LINKED_DIAGNOSES)}")
        for key, sha256 in shared.items():
            if (name := Path(key).parts[-3]) in _LINKED:
                sql.view_files(db, name, [storage.fetch(key, sha256)])
        yield db


@dataclass(frozen=True)
class _Published:
    workspace: Workspace
    manifest: Manifest
    others: Sequence[Result]

    @cached_property
    def result(self) -> Result:
        return Result(Summary.of(self.manifest).name, self._table)

    def _table(self, name: str) -> pd.DataFrame:
        if name in (SCORES, RECORDS):
            return self._derived[name]
        own = replace(self.workspace, prefix=prefix_of(self.manifest["subject"]))
        return published.frame(own, name, self.manifest["year"])

    @cached_property
    def _derived(self) -> dict[str, pd.DataFrame]:
        with open_records(self.workspace, self.manifest) as db:
            risks = db.sql("FROM patient_risks ORDER BY division, claim_id").to_arrow_table().to_pandas()
            scores = scores_of(self.result, risks, self.others, partial(_log_odds, db, risks["division"].unique()))
            return {SCORES: scores, RECORDS: db.sql(sql.query_text("releases/hospital_records")).df()}


def _log_odds(db: sql.Connection, divisions: Iterable[str], other: Result) -> np.ndarray:
    """With the diagnoses pooled as the other pooled them."""
    query = (
        "FROM risk_factors JOIN (SELECT claim_id, diagnosis_category FROM cohort) USING (claim_id) "
        "WHERE division = $division ORDER BY claim_id"
    )
    terms, parts = other.table("diagnosis_terms"), [np.empty(0)]
    for division in divisions:
        stays: Any = db.sql(query, params={"division": division}).to_arrow_table().to_pandas()
        pooled = terms[terms["division"] == division].set_index("diagnosis_category")["diagnosis"]
        stays["diagnosis"] = stays["diagnosis_category"].map(pooled).astype("str").fillna(stays["diagnosis"])
        parts.append(held_log_odds(other.tables, division, stays))
    return np.concatenate(parts)
