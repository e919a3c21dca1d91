"""Every name that users' programs can depend on, as lines of text."""

import dataclasses
import inspect
from importlib import import_module

import pipeline
from pipeline.assets.build import build_definitions
from pipeline.assets.resources import DataFolder
from pipeline.cli.arguments import build_parser
from pipeline.ingest.layouts.layout import FIELDS
from pipeline.measures.rules import INCLUDED, library
from pipeline.settings.file import keys
from tests.running import VIEWS


def _functions():
    for name in ("fit_hierarchical", "profile"):
        signature = inspect.signature(getattr(pipeline, name), eval_str=True)
        yield from (f"argument {name} {argument}" for argument in signature.parameters)
        yield from (f"result {name} {field.name}" for field in dataclasses.fields(signature.return_annotation))
    yield from (f"argument profile {option}" for option in import_module("pipeline.stats.api.profile").OPTIONS)


def _commands():
    (commands,) = build_parser()._subparsers._group_actions
    for name, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest.upper()]:
                yield f"flag {name} {flag}"
                yield from (f"choice {name} {flag} {choice}" for choice in action.choices or ())


def _dagster(folder):
    definitions = build_definitions(DataFolder(path=str(folder)))
    graph = definitions.resolve_asset_graph()
    yield from (f"asset {key.to_user_string()}" for key in graph.get_all_asset_keys())
    yield from (f"check {key.name}" for key in graph.asset_check_keys)
    for kind in ("job", "schedule", "sensor"):
        yield from (f"{kind} {each.name}" for each in getattr(definitions, f"{kind}s"))


def public_names(folder):
    return {
        *_functions(),
        *_commands(),
        *_dagster(folder),
        *(f"setting {table or '-'} {key}" for table, key, _ in keys()),
        *(f"field {kind} {name}" for kind, names in FIELDS.items() for name in names),
        *(f"disposition {name}" for name in (*library(), INCLUDED)),
        *(
            f"column {table.name} {column.name} {column.type}"
            for table in [view.table for view in VIEWS]
            for column in table.columns
        ),
    }
