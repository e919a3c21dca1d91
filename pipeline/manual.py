"""The manual's generated pages: `python -m pipeline.manual FOLDER`."""

import json
import sys
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from pipeline.linking.diagnoses import LINKED_DIAGNOSES
from pipeline.measures.declaration import Measure, has_divisions, read_measure, rules_of, shipped_measures
from pipeline.measures.readmission import LATER_ADMISSIONS
from pipeline.measures.rules import LINKING_RULES, RARE, Rule, library
from pipeline.monitoring.steps import MONITORING
from pipeline.reference.tables import MEASURES_DIR, read_rule, shipped
from pipeline.report.measure_words import candidate_words, event_words, keep_words, period_words
from pipeline.schema import Table
from pipeline.settings import MORTALITY
from pipeline.settings.file import default_text, keys
from pipeline.subjects import every_step, subjects, views

_MADE_BY = "<!-- Written by `make docs`. -->"
_TERMS = {
    "age": "Age in years.",
    "sex": "Male or not.",
    "diagnosis": "The principal diagnosis's category, in AHRQ's CCS.",
    "clinical": "First vital signs and laboratory values, [if the files have them](clinical.md).",
    "admission_type": "Emergency, urgent, elective and so on, each a level.",
    "transfer_in": "Whether the patient came from another hospital.",
    "nihss": "The NIH Stroke Scale, as coded; 0 if it is not.",
    "ed_transfer": "Whether the patient came from another hospital's emergency department, by outpatient claims.",
}


def pages() -> dict[str, str]:
    return {
        "settings.md": "\n".join(_settings()),
        "data-dictionary.md": "\n".join(_dictionary()),
        "rules.md": "\n".join(_rules()),
        "shipped-measures.md": "\n".join(_measures()),
    }


def _settings() -> Iterator[str]:
    yield f"{_MADE_BY}\n# Settings\n"
    yield "`rsmr.toml` lies in the data folder. Every key is optional, and `rsmr init` writes them all as comments."
    yield "A changed setting redoes only the steps that read it. An unknown key is refused.\n"
    for table, group in groupby(keys(), lambda key: key[0]):
        yield f"## `[{table}]`\n" if table else "## Before any table\n"
        rows = [
            (f"`{key}`", f"`{default}`" if (default := default_text(field)) else "unset", field.description or "")
            for _, key, field in group
        ]
        yield _grid(("key", "default", "meaning"), rows)


def _rules() -> Iterator[str]:
    yield f"{_MADE_BY}\n# Cohort rules\n"
    yield "A claim's disposition is the first rule that removes it, or `included`. A rule that the files cannot"
    yield "support is reported as not applied. See [methods](methods.md) and [measures](measures.md)."
    yield "Each of the [shipped measures](shipped-measures.md) has its own order.\n"
    own = {rule.name: rule for rule in rules_of(read_measure(MEASURES_DIR / MORTALITY))}
    sections = {
        "Hospital-wide mortality, in order": own,
        "For other measures": {n: r for n, r in library().items() if n not in own},
    }
    for title, rules in sections.items():
        yield f"## {title}\n"
        rows = [
            (
                f"`{name}`",
                rule.words,
                ", ".join(f"`{key} = {json.dumps(value)}`" for key, value in rule.parameters.items()),
                "; ".join(
                    [
                        *rule.needs.values(),
                        *["`skip_rules` names it"] * rule.is_optional,
                        *[f"`{rule.switch}` is off"] * bool(rule.switch),
                    ]
                ),
                f"{rule.most:.0%}" if rule.most else "",
            )
            for name, rule in rules.items()
        ]
        yield _grid(
            ("rule", "removes", "parameters", "not applied if", "most of the claims that the gate allows"), rows
        )


def _measures() -> Iterator[str]:
    measures = [read_measure(MEASURES_DIR / name) for name in shipped_measures()]
    yield f"{_MADE_BY}\n# Shipped measures\n"
    yield "This page follows from the declarations. [Measures](measures.md) says how to switch one on, change it or"
    yield "copy it, and `rsmr measures --data DIR` what your files lack for each.\n"
    rows = [(f"[{one.id}](#{one.id})", one.name, f"`{one.code}`", period_words(one)) for one in measures]
    yield _grid(("id", "name", "code", "period"), rows)
    yield f"All begin with linking's [rules](rules.md): {', '.join(f'`{name}`' for name in LINKING_RULES)}.\n"
    for measure in measures:
        yield from _measure(measure)


def _measure(measure: Measure) -> Iterator[str]:
    folder = MEASURES_DIR / measure.id
    yield f"## {measure.id}\n\n**{measure.name}.** {measure.provenance}\n"
    yield f"- **Period:** {period_words(measure)}, by the day of discharge."
    yield f"- **Outcome:** {event_words(measure)}."
    yield f"- **Candidates:** {candidate_words(measure) or 'all stays'}. {keep_words(measure)}."
    divisions = len({*measure.divisions.values()})
    yield f"- **Models:** {f'one for each of {divisions} divisions' if has_divisions(measure) else 'one'}."
    yield f"- **Declaration and tables:** [{measure.id}/](../data/reference/measures/{measure.id}).\n"
    rules = [rule for rule in rules_of(measure) if rule.name not in LINKING_RULES]
    rows = [
        (
            str(place),
            f"`{rule.name}`",
            _removes(rule, measure),
            ", ".join(f"`{key} = {json.dumps(value)}`" for key, value in rule.parameters.items()),
        )
        for place, rule in enumerate(rules, start=1)
    ]
    yield _grid(("", "rule", "removes", "parameters"), rows)
    groups = own if (own := folder / "risk_groups.csv").is_file() else shipped("hwm_risk_groups")
    claims = ", ".join(("inpatient", *measure.model.history))
    words = _TERMS | {
        "risk_groups": f"From the stay and a year of {claims} claims: {_labels('hwm_risk_groups', groups)}",
        "elixhauser": f"From the stay alone: {_labels('elixhauser_measures', shipped('elixhauser_measures'))}",
    }
    yield _grid(("term", "meaning"), [(f"`{term}`", words[term]) for term in measure.model.terms])


def _removes(rule: Rule, measure: Measure) -> str:
    if rule.name == RARE and measure.model.rare_diagnoses == "pool":
        return "None, unless a saved model lacks the category: rare diagnoses share one term"
    return rule.words + f", if `{rule.switch}` is on" * bool(rule.switch)


def _labels(table: str, file: Path) -> str:
    return f"{'; '.join(read_rule(table, file).values('label'))}."


def _dictionary() -> Iterator[str]:
    yield f"{_MADE_BY}\n# Data dictionary\n"
    yield "A yearly table is `warehouse/<table>/year=YYYY/data.parquet`. Identifiers are text, and rates are"
    yield "proportions. The examples run in `warehouse/warehouse.duckdb`, whose views add a `year` column."
    yield "The tables of mortality are every [measure](measures.md)'s: another has them under `measures/<id>/`, and its"
    yield "views in the schema `<id>`. The view `measure_rates` stacks all measures' `hospital_ratings`."
    yield "A [readmission](readmission.md) measure has `readmitted` for `died`, and `readmissions` for `deaths`.\n"
    found = subjects(Path(), [MONITORING])
    sections = {
        subject.capitalize(): [table for step in steps for table in step.tables]
        for subject, steps in groupby(every_step(found), lambda step: step.subject)
    }
    sections["Linking"].append(LINKED_DIAGNOSES)
    sections["Readmission"] = [LATER_ADMISSIONS]
    sections["All years"] = [view.table for view in views(found) if not view.is_yearly]
    for title, tables in sections.items():
        yield f"- **{title}:** {', '.join(f'[{table.name}](#{table.name})' for table in tables)}"
    for title, tables in sections.items():
        yield f"\n## {title}\n"
        yield from map(_table, tables)


def _table(table: Table) -> str:
    key = f" Key: {', '.join(f'`{name}`' for name in table.key)}." if table.key else ""
    warning = " **Patient-level.**" if table.is_patient_level else ""
    rows = [(f"`{column.name}`", column.type, column.description) for column in table.columns]
    grid = _grid(("column", "type", "meaning"), rows)
    return f"### {table.name}\n\n{table.description}{key}{warning}\n\n{grid}\n```sql\n{table.example}\n```\n"


def _grid(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(' '.join(cell.split()).replace('|', '/') for cell in line)} |\n" for line in lines)


if __name__ == "__main__":
    for name, text in pages().items():
        (Path(sys.argv[1]) / name).write_text(text, encoding="utf-8")
