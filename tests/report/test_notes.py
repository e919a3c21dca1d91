"""What a report shows of notes, and that the code which writes them types its counts."""

import ast
import json
import pickle
from copy import deepcopy

import pytest

from pipeline.ingest.catalog import read_catalog
from pipeline.notes import Count, Note, Other, Share, about, from_json, joined, masked, to_json
from pipeline.paths import PACKAGE_DIR
from pipeline.report.model_figures import masked_model_note
from pipeline.settings import Settings
from pipeline.stats.models.saved import UNSEEN_LEVELS
from pipeline.warehouse.workspace import Workspace
from tests.ingest.test_dates import claims, parse


def rows(count, total):
    return Note(
        "In 2023, at 007, line 3: {} of {} ({}).", Count(count, of=total), Count(total, "row"), Share(count, total)
    )


def parts(*counts):
    return Note("Of {}: {}.", Count(sum(counts), beside=counts), joined(", ", map(Count, counts)))


@pytest.mark.parametrize(
    ("note", "shown"),
    [
        (rows(11, 22), "In 2023, at 007, line 3: 11 of 22 rows (50%)."),
        (rows(0, 2000), "In 2023, at 007, line 3: 0 of 2,000 rows (0%)."),
        (rows(10, 2000), "In 2023, at 007, line 3: ? of 2,000 rows (?)."),
        (rows(1990, 2000), "In 2023, at 007, line 3: ? of 2,000 rows (?)."),
        (rows(7, 9), "In 2023, at 007, line 3: ? of ? rows (?)."),
        (rows(1, 1), "In 2023, at 007, line 3: ? of ? rows (?)."),
        (parts(50, 11, 0), "Of 61: 50, 11, 0."),
        (parts(50, 40, 3), "Of ?: 50, 40, ?."),
        (Note("{} and {}", Count(3), Count(50)), "? and 50"),
        (Note("{} of {}", Other(3), Other(5, "hospital")), "3 of 5 hospitals"),
        (Note("{} used {}", Other(10, "code", bounds=[10]), Count(10, "time")), "? codes used ? times"),
        (Note("{} voided, {} by age", Count(40, dispositions=["voided"]), Count(50)), "? voided, 50 by age"),
        (Note("{} claims", 3), "? claims"),
        (about("{2}.csv", rows(11, 22)), "{2}.csv: In 2023, at 007, line 3: 11 of 22 rows (50%)."),
        # Mere text, as the first release stored it.
        (
            "raw/claims/a_1.csv: Took 3 values of DX1, first on line 40.",
            "raw/claims/a_1.csv: Took ? values of DX1, first on line ?.",
        ),
        ("age is missing in 1,995 of its 2,000 rows.", "age is missing in ? of its ? rows."),
        ("Of 200 claims: used 150, voided 50.", "Of ? claims: used ?, voided ?."),
        ("Missing values: sodium 2.5%.", "Missing values: sodium ?."),
        ("Stays admitted before 2021: 1,500.", "Stays admitted before 2021: 1,500."),
        (about("a.csv", "Left out: 3."), "a.csv: Left out: ?."),
    ],
)
def test_only_what_tells_a_small_count_is_withheld(note, shown):
    stored = json.loads(json.dumps(to_json({"findings": [{"message": note}]})))
    assert stored["findings"] == [{"message": note}]
    for copy in (note, from_json(stored)["findings"][0]["message"], pickle.loads(pickle.dumps(note)), deepcopy(note)):
        assert masked(copy, 10, ["voided"]) == shown.replace("?", "[withheld]")
        assert masked(copy, 0) == note


def test_a_models_note_keeps_its_terms_and_loses_its_small_counts():
    own = "Fewer than 10 deaths per term: likely overfitted. "
    assert masked_model_note(f"{own}{UNSEEN_LEVELS}sex (4).", 10) == f"{own}{UNSEEN_LEVELS}sex ([withheld])."


def test_a_files_notes_keep_their_types_in_the_catalog(tmp_path):
    parse(tmp_path, claims({"PRCDR_DT1": "later"}, {}))
    (file,) = read_catalog(Workspace.open(tmp_path, Settings()).storage)
    assert "Could not read [withheld] values of PRCDR_DT1, first on line 2." in [
        masked(note, 10) for note in file.tables[0].notes
    ]


def untyped_figures(source):
    """The lines at which a function that writes notes formats a number as text, or misfills a template."""
    for function in (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.FunctionDef)):
        nodes = list(ast.walk(function))
        names = {function.name.lstrip("_"), *(getattr(node, "id", getattr(node, "attr", "")) for node in nodes)}
        if not any(name in ("Note", "Finding") or name.endswith("notes") for name in names):
            continue
        errors = {inner for node in nodes if isinstance(node, ast.Raise) for inner in ast.walk(node)}
        for node in (node for node in nodes if node not in errors):
            called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
            spec = ast.unparse(node.format_spec) if getattr(node, "format_spec", None) else ""
            if (
                called == "counted"
                or "," in spec
                or spec.endswith("%'")
                or (called == "Note" and is_misfilled(*node.args))
            ):
                yield node.lineno


def is_misfilled(template, *fields):
    if not isinstance(template, ast.Constant):
        return isinstance(template, ast.JoinedStr)
    return not any(isinstance(field, ast.Starred) for field in fields) and template.value.count("{}") != len(fields)


@pytest.mark.parametrize(
    "line",
    [
        'context.notes.append(f"Left out: {stays:,}.")',
        'yield Finding("a", "note", f"{count / total:.0%} left")',
        'return Note("{} left", counted(stays, "stay"))',
        'return Note(f"{stays} left")',
        'return Note("{} of {} left", Count(stays))',
    ],
)
def test_an_untyped_count_is_caught(line):
    assert list(untyped_figures(f"def step():\n    {line}")) == [2]


def test_every_note_that_can_reach_a_report_types_its_counts():
    packages = ("ingest", "stats", "quality", "mortality", "area")
    files = [file for package in packages for file in (PACKAGE_DIR / package).rglob("*.py")]
    assert [f"{file}:{line}" for file in files for line in untyped_figures(file.read_text(encoding="utf-8"))] == []
