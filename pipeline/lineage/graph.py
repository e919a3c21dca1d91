"""Each asset's columns with their sources: the derived ones and the declared ones, as one measure has them."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from pipeline.engine.step import Step
from pipeline.errors import InputError
from pipeline.events import DEATH, Event
from pipeline.ingest import tables as raw
from pipeline.lineage.files import AHRQ_FILES, CENSUS_FILES, CLAIM_FILES, RULE_FILES
from pipeline.linking.diagnoses import LINKED_DIAGNOSES
from pipeline.measures.cohort import COHORT, EXTRA
from pipeline.measures.declaration import TERMS, Measure, as_set, event_of, is_readmission, prefix_of, rules_of
from pipeline.measures.risk_factors import TERM_SOURCES
from pipeline.measures.trends import TREND_TABLES
from pipeline.monitoring.steps import is_monitoring, monitored_measure
from pipeline.paths import REFERENCE_DIR
from pipeline.schema import QUERIED, Column, Table
from pipeline.settings.file import read_settings
from pipeline.subjects import OTHER_SUBJECTS, Subjects, measures_among

DERIVED_FILE = REFERENCE_DIR / "lineage.json"
OF_READMISSION = "readmission/"
"""Begins the key of what a readmission measure derives otherwise."""
INCLUDE = "cohort.include in a declaration"
_RAW_TABLES = (raw.RAW_FILES, raw.REJECTS, *raw.PARSED_TABLES)

Key = tuple[str, ...]
"""An asset's name, after any prefix."""
Source = tuple[Key, str]
Node = dict[Column, list[Source]]
"""The columns of an asset that holds a table, or a part of one."""


def rule_key(name: str) -> str:
    return f"rules/{name}"


def source_tables(found: Subjects) -> dict[Key, Table]:
    rules = {_key(RULE_FILES.name, prefix_of(name)): RULE_FILES for name in measures_among(found)}
    return {(table.name,): table for table in (CLAIM_FILES, CENSUS_FILES, AHRQ_FILES)} | rules


def lineage(root: Path, found: Subjects) -> dict[Key, Node]:
    nodes: dict[Key, Node] = {(table.name,): _Subject(_derived()).node(table.name, table) for table in _RAW_TABLES}
    for name, steps in found.items():
        if name in OTHER_SUBJECTS:
            nodes |= _Subject(_derived()).nodes(steps)
            continue
        measure_id = monitored_measure(name) if is_monitoring(name) else name
        prefix, measure = prefix_of(measure_id), _declared(root, measure_id)
        prefixes = {shown: step.prefix for step in steps for shown in _shown(step)} | {RULE_FILES.name: prefix}
        event = event_of(measure) if measure else DEATH
        subject = _Subject(_derived_for(measure), prefixes, frozenset(_unused(root, measure)), event)
        nodes |= subject.nodes(steps)
        if name == measure_id:
            nodes |= {_key(table.name, prefix): subject.node(table.name, table) for table in TREND_TABLES}
    return nodes


@dataclass(frozen=True)
class _Subject:
    derived: dict[str, list[str]]
    prefixes: dict[str, str] = field(default_factory=dict)
    unused: frozenset[str] = frozenset()
    """The columns of terms that the measure does not have."""
    event: Event = DEATH

    def nodes(self, steps: Sequence[Step]) -> dict[Key, Node]:
        return {
            _key(name, step.prefix): self.node(name, table, step)
            for step in steps
            for name, table in _shown(step).items()
        }

    def node(self, name: str, table: Table, step: Step | None = None) -> Node:
        further = (column for column in table.further if f"{name}.{column.name}" not in self.unused)
        return {
            self._stored(column): sorted(map(self._source, {*self._sources(name, column, step)} - self.unused))
            for column in (*table.columns, *further)
        }

    def _sources(self, name: str, column: Column, step: Step | None) -> Iterator[str]:
        """A table of the same step is seen through."""
        siblings = {table.name: table for table in step.tables} if step else {}
        if step and (parts := [part.name for part in step.reads if (part.part_of,) == step.tables]):
            yield from (f"{part}.{column.name}" for part in parts)
            return
        yield from self.derived.get(f"{name}.{column.name}", ())
        for source in column.sources:
            table, _, other = source.partition(".")
            if source == QUERIED and step:
                yield from self.derived[f"{step.name}.{QUERIED}"]
            elif table in siblings:
                yield from self._sources(table, next(c for c in siblings[table].columns if c.name == other), step)
            else:
                yield source

    def _source(self, source: str) -> Source:
        table, _, column = source.partition(".")
        return _key(table, self.prefixes.get(table, "")), self.event.columns.get(column, column)

    def _stored(self, column: Column) -> Column:
        if column.name not in self.event.columns:
            return column
        return replace(column, name=self.event.columns[column.name], description=self.event.worded(column.description))


def _key(name: str, prefix: str) -> Key:
    return (prefix, name) if prefix else (name,)


def _shown(step: Step) -> dict[str, Table]:
    return {table.name: table for table in step.tables} or ({step.name: step.part_of} if step.part_of else {})


def _declared(root: Path, measure_id: str) -> Measure | None:
    """None if it is broken. Its first step says what is wrong."""
    try:
        return as_set(root, measure_id, read_settings(root))
    except InputError:
        return None


def _unused(root: Path, measure: Measure | None) -> set[str]:
    """The columns that the measure does not have."""
    terms = {term if term in TERMS else EXTRA.name for term in (measure.model.terms if measure else ())}
    carried = terms | ({EXTRA.name} if measure and read_settings(root).input.extra_columns else set())
    used = {source for term in terms for source in TERM_SOURCES[term]}
    unused = {source for sources in TERM_SOURCES.values() for source in sources} - used
    if not (measure and measure.model.history):
        unused |= {*LINKED_DIAGNOSES.sources(*LINKED_DIAGNOSES.names)}
    return unused | {f"{COHORT.name}.{column.name}" for column in COHORT.further if column.name not in carried}


@cache
def _derived() -> dict[str, list[str]]:
    return json.loads(DERIVED_FILE.read_text(encoding="utf-8"))


def _derived_for(measure: Measure | None) -> dict[str, list[str]]:
    """With what the measure's own rules read."""
    derived = dict(_derived())
    if measure and is_readmission(measure):
        derived |= {key.removeprefix(OF_READMISSION): own for key, own in derived.items() if OF_READMISSION in key}

    def add(column: str, keys: Iterable[str]) -> None:
        derived[column] = [*derived[column], *(source for key in keys for source in derived[key])]

    if measure:
        names = [*(exclusion.rule for exclusion in measure.cohort.exclude), *(rule.name for rule in rules_of(measure))]
        add("claim_dispositions.disposition", (key for key in map(rule_key, names) if key in derived))
        add("claims.is_candidate", [INCLUDE] if measure.cohort.include else [])
    return derived
