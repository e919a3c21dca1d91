"""Fixing a year's rule tables and reference model, so that later steps need nothing from the data folder."""

import shutil
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.measures.reference_model import REFERENCE_FILE, read_reference_model
from pipeline.notes import Note
from pipeline.reference.consistency import check_rules
from pipeline.reference.tables import STANDINS, load_rules, read_rule, rule_files, shipped, shipped_files
from pipeline.stats.design import INTERCEPT
from pipeline.warehouse.files import file_hash
from pipeline.warehouse.tables.cohort import RISK_FACTORS, RULE_TABLES
from pipeline.warehouse.workspace import Workspace


def rule_sources(workspace: Workspace, year: int) -> dict[str, str]:
    files = list(_own_rules(workspace, year).values())
    if name := workspace.settings.reference_model:
        read_reference_model(workspace.root / name)
        files.append(workspace.root / name)
    return workspace.hashes(files)


def fix_rules(context: StepContext) -> None:
    workspace = context.workspace
    files = rule_files(workspace.root, context.year)
    own = _own_rules(workspace, context.year)
    if own:
        check_rules(files, _other_terms())
        context.notes += _standin_notes(files)
    for name, file in own.items():
        shutil.copyfile(file, context.folder / f"{name}{''.join(file.suffixes).lower()}")
        context.notes.append(Note("The rule table {} is the user's own: {}.", name, workspace.name_of(file)))
    if reference := context.settings.reference_model:
        shutil.copyfile(workspace.root / reference, context.folder / REFERENCE_FILE)
    origins = [
        (name, workspace.name_of(file) if name in own else "shipped", file_hash(file)) for name, file in files.items()
    ]
    context.write_frame(RULE_TABLES, pd.DataFrame(origins, columns=RULE_TABLES.names))


def _other_terms() -> set[str]:
    elements = read_rule("hwm_clinical_elements", shipped("hwm_clinical_elements")).values("element")
    return {INTERCEPT, "year", *RISK_FACTORS.names, *elements, *(f"{name}_above_knot" for name in elements)}


def _standin_notes(files: Mapping[str, Path]) -> list[str]:
    categories = read_rule("hwm_condition_categories", files["hwm_condition_categories"])
    if files["diagnosis_cc"] != shipped("diagnosis_cc") or not any(any(categories.values(name)) for name in STANDINS):
        return []
    return [
        "The standin columns of hwm_condition_categories are not used, since the shipped map has codes for all its "
        "categories. To give a category other codes, edit a copy of diagnosis_cc in rules/."
    ]


def fixed_rules(context: StepContext) -> dict[str, Path]:
    """The year's rule files, in a step downstream of `rule_tables`."""
    copies = {name.partition(".")[0]: file for name, file in context.upstream[RULE_TABLES.name].items()}
    return {name: copies.get(name, file) for name, file in shipped_files().items()}


def load_fixed_rules(context: StepContext, *names: str) -> None:
    files = fixed_rules(context)
    load_rules(context.db, {name: files[name] for name in names})


def risk_group_names(db: sql.Connection) -> list[str]:
    """In the order of their bits."""
    return sorted(name for (name,) in db.sql('SELECT "group" FROM hwm_risk_groups').fetchall())


def _own_rules(workspace: Workspace, year: int) -> Mapping[str, Path]:
    return {name: file for name, file in rule_files(workspace.root, year).items() if file != shipped(name)}
