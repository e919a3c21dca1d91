"""Deriving the sources of the columns that SQL writes, from the statements of one small simulated year.

`python -m pipeline.lineage.tracing` rewrites the shipped result.
"""

import json
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from sqlglot import exp

from pipeline import sql
from pipeline.area.denominators import AREA_COUNTIES
from pipeline.area.discharges import AtRisk
from pipeline.area.events import BoundRule, create_hits
from pipeline.area.indicators import INDICATORS, RULES
from pipeline.engine.runner import run_steps
from pipeline.engine.step import Step, StepContext
from pipeline.ingest import tables as raw
from pipeline.ingest.rows.schemas import SCHEMAS
from pipeline.ingest.scanning import scan
from pipeline.lineage.files import AHRQ_FILES, CENSUS_FILES, CLAIM_FILES, RULE_FILES
from pipeline.lineage.graph import DERIVED_FILE, INCLUDE, OF_READMISSION, rule_key
from pipeline.lineage.resolver import Relation, Resolver, Value, parse, union
from pipeline.measures.declaration import TERMS, measure_of
from pipeline.measures.rates import HOSPITAL_RSMR, labelled
from pipeline.measures.risk_factors import RISK_FACTORS, family_of
from pipeline.measures.rules import library
from pipeline.measures.trends import TREND_TABLES, YEARLY_SOURCES
from pipeline.quality.findings import CHECKS
from pipeline.schema import QUERIED, Table
from pipeline.settings.file import read_settings
from pipeline.simulate import simulate
from pipeline.simulate.census import write_demo_area_files
from pipeline.subjects import OTHER_SUBJECTS, steps_of
from pipeline.warehouse.workspace import Workspace

_YEAR, _MEASURE, _READMISSION = 2022, "traced", "traced_readmission"
_SETTINGS = f"[input]\naccept = {[*CHECKS]}\n"
_DECLARATION = f"""name = "Every term"
code = "TRACED"
cohort = {{ lists = "codes.csv" }}
model = {{ terms = {[*TERMS]}, history = ["outpatient", "carrier"], min_diagnosis_patients = 0 }}
"""
_OUTCOMES = {_MEASURE: '{ event = "death" }', _READMISSION: '{ event = "readmission", from = "discharge" }'}
_CARRIER = f"BENE_ID,CLM_ID,CARR_NUM,CLM_FROM_DT,CLM_THRU_DT,ICD_DGNS_CD1\n1,1,1,{_YEAR}-01-05,{_YEAR}-01-05,I10\n"
_LAST_STEPS = {**dict.fromkeys(_OUTCOMES, "cohort_quality"), "population": "population", "area": "area_denominators"}
"""Later steps compute nothing in SQL."""
_RULE_CLAUSE = re.compile(r"WHEN \(\n.*?\) THEN \$rule\d+_name", re.DOTALL)
_NO_LINEAGE = re.compile(r"(SET|RESET|DROP) ")
_CODE_TABLES = tuple(f"{table.name}." for table in (RULE_FILES, AHRQ_FILES, CENSUS_FILES))

_FRAMES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("divisions", "routes"), RULE_FILES.sources("declaration")),
    "result_meanings": (*RULE_FILES.sources("hwm_loinc"), *CLAIM_FILES.sources("clinical.code", "clinical.unit")),
    "possible_units": (),
    "wanted": (),
    "identifiers": CLAIM_FILES.sources("claims.hospital_id", "claims.patient_id", "patients.patient_id"),
    "set_members": AHRQ_FILES.sources("code_sets"),
    "drg_mdcs": AHRQ_FILES.sources("drg_mdcs"),
    "county_codes": CENSUS_FILES.sources("crosswalk"),
    "coverage_gaps": (QUERIED,),
    "rule_rows": (),
    **{f"no_{kind}": () for kind in SCHEMAS},
}
"""What is behind each frame that Python hands to SQL."""


def _from(sources: Iterable[str]) -> Value:
    return Value(frozenset(sources))


def _asset(table: Table, names: Iterable[str] = ()) -> Relation:
    """`names` are the stored ones, where it may have further columns."""
    return Relation({name: _from([f"{table.name}.{_family(table.name, name)}"]) for name in names or table.names})


def _family(table: str, column: str) -> str:
    return family_of(column) if table == RISK_FACTORS.name and column not in RISK_FACTORS.names else column


def _frame(names: Iterable[str], sources: Iterable[str]) -> Relation:
    return Relation(dict.fromkeys(names, _from(sources)))


def _parsed(kind: str, names: Iterable[str]) -> Relation:
    """The columns that no file has come from the settings, or from a row's place."""
    own = {name: _from(CLAIM_FILES.sources(f"{kind}.{name}")) for name in SCHEMAS[kind].names}
    own["row_id"] = union(own.get(name, Value()) for name in ("source_file", "source_row"))
    return Relation({name: own.get(name, Value()) for name in names})


@dataclass
class _Trace:
    derived: dict[str, Value] = field(default_factory=lambda: defaultdict(Value))
    working_files: dict[str, Relation] = field(default_factory=dict)

    def keep(self, table: str, columns: Mapping[str, Value]) -> None:
        for name, value in columns.items():
            self.derived[f"{table}.{name}"] |= value.flat


class _TracedDatabase:
    """Stands in for a step's connection, and resolves each statement as it runs."""

    def __init__(self, step: Step, context: StepContext, trace: _Trace) -> None:
        written = (step.part_of,) if step.part_of else step.tables
        self._db, self._trace, self._tables = context.db, trace, {table.name for table in written}
        tables = (table for source in step.reads for table in source.tables if table.name in context.files)
        read = {table.name: _asset(table, context.db.table(table.name).columns) for table in tables}
        known = {name: value for name, value in (trace.working_files | read).items() if name in context.files}
        self.resolver, self.queried = Resolver(known, _CODE_TABLES), Value()
        for macro in parse(sql.query_text("macros")):
            self.resolver.run(macro)
        self.has_queried_columns = any(QUERIED in column.sources for table in written for column in table.columns)
        self._follows_queries = self.has_queried_columns or AREA_COUNTIES in written

    def __getattr__(self, name: str) -> Any:
        return getattr(self._db, name)

    def execute(self, text: str, parameters: Mapping[str, Any] | None = None) -> Any:
        result = self._db.execute(text, parameters)
        self._follow(text, parameters or {})
        return result

    def sql(self, text: str, **options: Any) -> Any:
        self._follow(text, {})
        return self._db.sql(text, **options)

    def table(self, name: str) -> Any:
        return self.sql(f"FROM {name}")

    def register(self, name: str, frame: Any) -> None:
        self._db.register(name, frame)
        sources = self.queried.sources if QUERIED in _FRAMES[name] else _FRAMES[name]
        self.resolver.relations[name] = _frame(self._db.table(name).columns, sources)

    def _follow(self, text: str, parameters: Mapping[str, Any]) -> None:
        """Each cohort rule is resolved apart, since measures have different ones."""
        for statement in () if _NO_LINEAGE.match(text) else parse(_RULE_CLAUSE.sub("WHEN false THEN NULL", text)):
            if isinstance(statement, exp.Copy):
                self._write(Path(parameters.get("path") or parameters["target_path"]).stem, statement.this)
            elif isinstance(statement, exp.Create) and statement.kind != "MACRO":
                self._create(statement)
            elif not isinstance(statement, exp.Query):
                self.resolver.run(statement)
            elif self._follows_queries:
                self.queried |= self.resolver.query(statement).whole

    def _write(self, name: str, query: exp.Expr) -> None:
        """The step's own tables are seen through, so that no asset depends on another of its step."""
        result = self.resolver.relations[name] = self.resolver.query(query)
        if name not in self._tables:
            self._trace.working_files[name] = result
        for column, value in result.columns.items() if name in self._tables else ():
            self._trace.keep(name, {_family(name, column): value})

    def _create(self, statement: exp.Create) -> None:
        name, relations = statement.this.find(exp.Table).name, self.resolver.relations
        self._db.fetchall()
        names = self._db.table(name).columns
        if name.startswith("parsed_"):
            relations[name] = _parsed(name.removeprefix("parsed_"), names)
        elif name in RULE_FILES.names:
            relations[name] = _frame(names, RULE_FILES.sources(name))
        elif statement.find(exp.ReadParquet):
            relations[name] = relations.get(name) or _frame(names, () if name in self._tables else _FRAMES[name])
        else:
            self.resolver.run(statement)
            if [*relations[name].columns] != names:
                raise LookupError(f"Lineage finds other columns in {name} than DuckDB: {[*relations[name].columns]}")
            self._add_other_layouts(name)
        for view in (view for view in raw.PARSED_TABLES if view.name == name):
            relations[name] = Relation({column: self._viewed(view, column) for column in names})

    def _viewed(self, view: Table, column: str) -> Value:
        """A view of the raw files serves every measure, so what it takes from a measure's rules is passed on."""
        sources = self.resolver.relations[view.name].columns[column].sources
        rules = sources & {*RULE_FILES.sources(*RULE_FILES.names)}
        self._trace.keep(view.name, {column: _from(sources - rules)})
        return _from({*view.sources(column), *rules})

    def _add_other_layouts(self, name: str) -> None:
        """What runs only for files with tables of codes, or without discharge statuses."""
        if name == "claim_rows":
            coded = self.resolver.query(_file("ingest/coded_claim_rows")).columns
            plain = self.resolver.relations[name].columns
            self.resolver.relations[name] = Relation({column: plain[column] | coded[column] for column in plain})
        elif name == "window_claims":
            self.resolver.relations["deaths"] = _asset(raw.RAW_PATIENTS)
            self.resolver.run(_file("linking/statuses_from_dates"))


def _file(name: str) -> exp.Expr:
    return parse(sql.query_text(name))[0]


def _run(step: Step, trace: _Trace, context: StepContext) -> None:
    def traced(**changes: Any) -> _TracedDatabase:
        db = _TracedDatabase(step, context, trace)
        step.run(own := replace(context, db=cast(sql.Connection, db), **changes))
        context.given = own.given
        return db

    if AREA_COUNTIES in step.tables:
        traced(results=context.results | {AtRisk.__name__: context.results[AtRisk.__name__] | {"is_medicare": False}})
    db = traced()
    if db.has_queried_columns:
        trace.keep(step.name, {QUERIED: db.queried})
    if step.name == "claims":
        trace.derived[INCLUDE] = db.resolver.query(_file("measures/candidate_claims")).columns["is_candidate"]
    if step.name == "area_events":  # The demo's code lists serve only some indicators.
        rules = [BoundRule(INDICATORS[code], icd, "", rule, {}) for icd in RULES for code, rule in RULES[icd].items()]
        create_hits(cast(sql.Connection, db), rules)
        trace.keep(step.name, db.resolver.query(_file("area/area_events")).columns)
    if step.name == "claim_dispositions":
        for name, rule in library().items():
            if rule.event not in ("", measure_of(context).outcome.event):
                continue
            (query,) = parse(f"SELECT (\n{rule.condition}) FROM claims AS claim, stays AS stay")
            trace.derived[rule_key(name)] = db.resolver.query(query).whole


def _trends(trace: _Trace) -> None:
    columns = {**_asset(labelled(HOSPITAL_RSMR)).columns, **{n: _from(s) for n, s in YEARLY_SOURCES.items()}}
    for table in TREND_TABLES:
        result = Resolver({"yearly_rates": Relation(columns)}).query(_file(f"trends/{table.name}"))
        trace.keep(table.name, {name: result.columns[name] for name in table.names})


def _simulated(root: Path) -> Workspace:
    simulate(root, claims=1500, years=[_YEAR, _YEAR + 1], hospitals=3, amplify=True, conditions=False)
    (root / "raw" / "ahrq").mkdir()
    (root / "raw" / "claims" / "carrier.csv").write_text(_CARRIER, encoding="utf-8")
    write_demo_area_files(root, seed=0)
    (root / "rsmr.toml").write_text(_SETTINGS, encoding="utf-8")
    for name, outcome in _OUTCOMES.items():
        (folder := root / "measures" / name).mkdir(parents=True)
        (folder / "measure.toml").write_text(f"{_DECLARATION}outcome = {outcome}\n", encoding="utf-8")
        (folder / "codes.csv").write_text("list,icd_version,prefix\nnihss,10,R297\n", encoding="utf-8")
    scan(workspace := Workspace.open(root, read_settings(root)))
    return workspace


def _follow(workspace: Workspace, subject: str, trace: _Trace) -> None:
    for step in steps_of(workspace.root, subject):
        (outcome,) = run_steps(
            workspace, [replace(step, run=partial(_run, step, trace), stored_names={})], _YEAR
        ).values()
        if outcome.record.no_data:
            raise RuntimeError(f"{step.name} could not be traced: {outcome.record.no_data}")
        if step.name == _LAST_STEPS[subject]:
            break


def derive(root: Path) -> str:
    """The text of `DERIVED_FILE`, a line for each column. `root` is an empty folder to work in."""
    workspace, trace = _simulated(root), _Trace()
    for subject in (_MEASURE, *OTHER_SUBJECTS):
        _follow(workspace, subject, trace)
    _trends(trace)
    _follow(workspace, _READMISSION, other := _Trace(working_files=trace.working_files))
    for key, value in other.derived.items():
        if key not in trace.derived or value.sources != trace.derived[key].sources:
            trace.derived[OF_READMISSION + key] = value
    lines = (f"{json.dumps(key)}: {json.dumps(sorted(value.sources))}" for key, value in sorted(trace.derived.items()))
    return "{\n" + ",\n".join(lines) + "\n}\n"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        DERIVED_FILE.write_text(derive(Path(folder)), encoding="utf-8")
