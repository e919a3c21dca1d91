"""Fixing a year's rule tables and reference model, so that later steps need nothing from the data folder."""

import json
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.errors import InputError
from pipeline.events import Event
from pipeline.linking.period import Timing
from pipeline.measures import cms_model
from pipeline.measures.declaration import (
    DECLARATION,
    TERMS,
    Measure,
    event_of,
    folder_of,
    is_readmission,
    measure_of,
    rules_of,
    timing_of,
)
from pipeline.measures.reference_model import REFERENCE_FILE, cms_reference, departures, read_reference_model
from pipeline.notes import Note
from pipeline.paths import REFERENCE_DIR
from pipeline.reference.consistency import MOST_GROUPS, check_rules
from pipeline.reference.tables import (
    CODE_LISTS,
    ELIXHAUSER,
    LAYOUTS,
    PLANNED,
    STANDINS,
    TABLES,
    load_rules,
    read_rule,
    rule_files,
    shipped,
)
from pipeline.schema import Column, Table
from pipeline.stats.models.design import INTERCEPT
from pipeline.warehouse import published
from pipeline.warehouse.files import file_hash, value_hash
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import suggestion

CLINICAL_RULES = ("hwm_clinical_elements", "hwm_loinc")
GROUP_RULES = ("hwm_risk_groups", "elixhauser_measures")
CODE_RULES = tuple(name for name in LAYOUTS if name not in CLINICAL_RULES)

_FILES = tuple(f"rule_files.{name}" for name in (*TABLES, CODE_LISTS))
RULE_TABLES = Table(
    "rule_tables",
    "One row per rule table used for the year.",
    key=("name",),
    columns=(
        Column("name", "VARCHAR", "The table.", _FILES),
        Column("origin", "VARCHAR", "shipped, or the user's file.", _FILES),
        Column("sha256", "VARCHAR", "Hash of the file.", _FILES),
    ),
    example="SELECT year, name, origin FROM rule_tables WHERE origin <> 'shipped'",
)


def rule_sources(workspace: Workspace, year: int) -> dict[str, str]:
    measure = measure_of(workspace)
    declared = [folder_of(workspace.root, measure.id) / name for name in (DECLARATION, measure.model.divisions) if name]
    files = [file for file in (*declared, *_files(workspace, year).values()) if not _is_shipped(file)]
    if cms_model.is_cms(name := workspace.settings.reference_model):
        return workspace.hashes(files) | {name: value_hash([name, *map(file_hash, cms_model.FILES)])}
    if name:
        published.refuse_damaged(workspace, workspace.root / name)
        read_reference_model(workspace.root / name)
        files.append(workspace.root / name)
    return workspace.hashes(files)


def fix_rules(divisions: Sequence[str], timing: Timing, has_history: bool, event: Event, context: StepContext) -> None:
    """The first four are what the measure's steps were built for."""
    workspace, measure = context.workspace, measure_of(context)
    shape = {*measure.divisions.values()}, timing_of(measure), bool(measure.model.history), event_of(measure).name
    if shape != ({*divisions}, timing, has_history, event.name):
        raise InputError(
            f"The divisions, years, history or event of {measure.id} have changed. Reload Dagster's code, and rerun."
        )
    files = _files(workspace, context.year)
    own = {name: file for name, file in files.items() if not _is_shipped(file)}
    if {"risk_groups", "elixhauser"} <= {*measure.model.terms}:
        groups = sum(len(read_rule(name, files[name]).rows) for name in GROUP_RULES)
        if groups > MOST_GROUPS:
            raise InputError(
                f"The terms risk_groups and elixhauser of {measure.id} have {groups} flags together, and "
                f"{MOST_GROUPS} are supported. Leave one of the two out."
            )
    if own:
        check_rules({name: file for name, file in files.items() if name in TABLES}, _other_terms())
        context.notes += _standin_notes(files)
    lists = files.get(Path(measure.cohort.lists).stem)
    _check_lists(context, lists, files["hwm_risk_groups"])
    for name, file in files.items():
        if file == lists or file != shipped(name):
            shutil.copyfile(
                file, context.folder / f"{CODE_LISTS if file == lists else name}{''.join(file.suffixes).lower()}"
            )
    context.notes += [
        Note("The rule table {} is the user's own: {}.", name, workspace.name_of(own[name])) for name in own
    ]
    origins = [
        (name, workspace.name_of(file) if name in own else "shipped", file_hash(file)) for name, file in files.items()
    ]
    context.write_frame(RULE_TABLES, pd.DataFrame(origins, columns=RULE_TABLES.names))
    if reference := context.settings.reference_model:
        copy = context.folder / REFERENCE_FILE
        if cms_model.is_cms(reference):
            copy.write_text(json.dumps(cms_reference(context, files)), encoding="utf-8")
        else:
            shutil.copyfile(workspace.root / reference, copy)
        context.give(departures(context, read_reference_model(copy), files))


def table_names(measure: Measure) -> list[str]:
    """The rule tables that a measure has, besides its code lists."""
    return [*LAYOUTS, *[*ELIXHAUSER] * ("elixhauser" in measure.model.terms), *[PLANNED] * is_readmission(measure)]


def fixed_rules(context: StepContext, names: Iterable[str] = LAYOUTS) -> dict[str, Path]:
    """The files of rule tables that every measure has, in a step that reads them."""
    return {name: context.files.get(name, shipped(name)) for name in names}


def load_fixed_rules(context: StepContext, *names: str) -> None:
    load_rules(context.db, fixed_rules(context, names))


def load_code_lists(context: StepContext) -> None:
    if CODE_LISTS in context.files:
        load_rules(context.db, {CODE_LISTS: context.files[CODE_LISTS]})
    else:
        context.db.execute("CREATE TEMP TABLE code_lists (list TEXT, kind TEXT, icd_version TINYINT, prefix TEXT)")


def load_risk_groups(context: StepContext) -> None:
    """Leaves `group_bits` and `group_lists`, in a step that reads `GROUP_RULES`."""
    load_fixed_rules(context, *GROUP_RULES)
    has = {f"has_{term}": term in measure_of(context).model.terms for term in ("risk_groups", "elixhauser")}
    sql.create_table(context.db, "group_bits", "measures/group_bits", **has)
    sql.create_view(context.db, "group_lists", "measures/group_lists")


def _is_shipped(file: Path) -> bool:
    return file.is_relative_to(REFERENCE_DIR)


def _files(workspace: Workspace, year: int) -> dict[str, Path]:
    measure = measure_of(workspace)
    folder, others = folder_of(workspace.root, measure.id), [DECLARATION, measure.model.divisions]
    files = {name: shipped(name) for name in table_names(measure)}
    files |= {Path(name).stem: folder / name for name in [measure.cohort.lists] if name}
    if measure.is_shipped:
        files = rule_files(folder, year, files, others)
    own = workspace.root / "measures" / workspace.prefix if workspace.prefix else workspace.root / "rules"
    return rule_files(own, year, files, others)


def _check_lists(context: StepContext, file: Path | None, groups: Path) -> None:
    """A misspelt name would quietly match no stay. Hospital-wide mortality's lists may be left out of a copy."""
    measure = measure_of(context)
    declaration = folder_of(context.workspace.root, measure.id) / DECLARATION
    rules = (str(rule.parameters["list"]) for rule in rules_of(measure) if "list" in rule.parameters)
    wanted = [(declaration, "", name) for name in rules]
    for key, name in (pair for route in measure.cohort.include for pair in route if pair[1]):
        wanted.append((declaration, "procedure" if key == "procedure" else "diagnosis", name))
    wanted += [(groups, "", name) for names in read_rule("hwm_risk_groups", groups).values("lists") for name in names]
    wanted += [(declaration, "diagnosis", "nihss")] * ("nihss" in measure.model.terms)
    table = file and read_rule(CODE_LISTS, file)
    rows = table.rows.to_pylist() if table else []
    for asker, kind, name in wanted:
        known = sorted({row["list"] for row in rows if kind in ("", row["kind"])})
        if name not in known and (context.workspace.prefix or asker == groups):
            remedy = suggestion(name, known) if known else "Add its codes to the file that cohort.lists names."
            place = file if file and _is_shipped(asker) and not _is_shipped(file) else asker
            raise InputError(f"{place}: there is no {kind or 'code'} list {name}. {remedy}")
    used = sorted({name for _, _, name in wanted})
    for at, row in enumerate(rows):
        if table and row["list"] not in (*used, "nihss") and not _is_shipped(table.file):
            remedy = suggestion(row["list"], used, "Remove it, or use it in the declaration.")
            raise table.error(at, f"the measure uses no list {row['list']}. {remedy}")


def _other_terms() -> set[str]:
    elements = read_rule("hwm_clinical_elements", shipped("hwm_clinical_elements")).values("element")
    columns = ("year", "claim_id", "hospital_id", "division", "died", "readmitted", "male", *TERMS)
    return {INTERCEPT, *columns, *elements, *(f"{name}_above_knot" for name in elements)}


def _standin_notes(files: Mapping[str, Path]) -> list[str]:
    categories = read_rule("hwm_condition_categories", files["hwm_condition_categories"])
    if files["diagnosis_cc"] != shipped("diagnosis_cc") or not any(any(categories.values(name)) for name in STANDINS):
        return []
    return [
        "The standin columns of hwm_condition_categories are not used, since the shipped map has codes for all its "
        "categories. To give a category other codes, edit a copy of diagnosis_cc in rules/."
    ]
