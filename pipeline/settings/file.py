"""Reading `rsmr.toml`, and writing its commented template."""

import difflib
import json
import re
import textwrap
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from pipeline.decoding import decoded
from pipeline.errors import InputError
from pipeline.settings import Settings
from pipeline.settings.section import Section

SETTINGS_FILE = "rsmr.toml"


def read_settings(root: Path) -> Settings:
    """The data folder's settings; the defaults where it has no file."""
    path = root / SETTINGS_FILE
    if not path.is_file():
        for near_miss in root.glob("[Rr][Ss][Mm][Rr].[Tt][Oo][Mm][Ll].txt"):
            raise InputError(f"{near_miss}: settings are read from {SETTINGS_FILE} only. Rename the file.")
        return Settings()
    return read_settings_file(path)


def read_settings_file(path: Path) -> Settings:
    text = decoded(path.read_bytes())
    try:
        return Settings.model_validate(tomllib.loads(text))
    except ValidationError as error:
        raise InputError("\n".join(_explain(path, text, problem) for problem in error.errors())) from None
    except ValueError as error:  # TOML's own, or a number of thousands of digits
        raise InputError(
            f'{path}: not valid TOML: {error}. Write key = value, with text in straight "quotes", numbers '
            "with a decimal point, true or false in lower case, and / in paths."
        ) from None


def keys() -> Iterator[tuple[str, str, FieldInfo]]:
    """Every setting as (table, key, field); the table is empty for top-level keys."""
    for name, field in Settings.model_fields.items():
        kind = get_args(field.annotation)[0] if field.default is None else type(field.default)
        if issubclass(kind, Section):
            yield from ((name, key, inner) for key, inner in kind.model_fields.items())
        else:
            yield "", name, field


def default_text(field: FieldInfo) -> str | None:
    """The default as TOML, or None for a key that is unset by default."""
    value = field.get_default(call_default_factory=True)
    return None if value is None else json.dumps(value.model_dump() if isinstance(value, Section) else value)


def template() -> str:
    """A settings file that changes nothing: every key is there, commented out, with its default."""
    lines = ["# Settings for rsmr-pipeline. Remove the # before a key to change it."]
    current = ""
    for table, key, field in keys():
        is_off = bool(table) and Settings.model_fields[table].default is None
        if table != current:
            current = table
            lines += ["", f"# [{table}]  # Remove the first # to switch it on." if is_off else f"[{table}]"]
        comment = textwrap.wrap(field.description or "", 100, initial_indent="## ", subsequent_indent="## ")
        lines += ["", *comment, f"# {'  ' * is_off}{key} = {default_text(field) or ''}".rstrip()]
    return "\n".join(lines) + "\n"


def _explain(path: Path, text: str, problem: ErrorDetails) -> str:
    *tables, key = [part for part in problem["loc"] if isinstance(part, str)] or [""]
    found = re.search(rf"^[ \t]*\[?[ \t]*{re.escape(key)}\b", text, re.MULTILINE)
    if problem["loc"][:2] == ("input", "mappings") and len(problem["loc"]) == 3:
        number = int(problem["loc"][2]) + 1
        return f"{path}, [[input.mappings]] number {number}: {problem['msg'].removeprefix('Value error, ')}."
    place = f"{path}, line {text.count(chr(10), 0, found.start()) + 1}" if found else str(path)
    name = _spelling(".".join(tables), key)
    if problem["type"] == "extra_forbidden":
        return f"{place}: there is no setting {name}. Did you mean {_nearest(tables, key, problem['input'])}?"
    cause = problem["msg"].removeprefix("Value error, ")
    return f"{place}: {name}: {cause}{'' if cause.endswith(('.', '?')) else '. Correct it, or remove the line.'}"


def _nearest(tables: list[str], key: str, value: Any) -> str:
    """The closest key, preferring the table it was written in; or the closest table."""
    if isinstance(value, dict) and not tables:
        options = {(table, table): f"[{table}]" for table, _, _ in keys() if table}
    else:
        options = {(table, known): _spelling(table, known) for table, known, _ in keys()}

    def closeness(option: tuple[str, str]) -> float:
        return difflib.SequenceMatcher(None, key.lower(), option[1]).ratio() + 0.1 * ([option[0]] == tables[:1])

    return options[max(options, key=closeness)]


def _spelling(table: str, key: str) -> str:
    return f"[{table}] {key}" if table else key
