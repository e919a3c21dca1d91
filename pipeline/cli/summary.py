"""What `rsmr run` prints of a year."""

import textwrap
from collections.abc import Iterator

from pipeline.assets.launch import YearResult
from pipeline.mortality.period import OUTCOME_NAMES, year_words
from pipeline.warehouse import published
from pipeline.warehouse.publishing import Manifest
from pipeline.warehouse.tables.cohort import COHORT_FLOW
from pipeline.warehouse.tables.hospitals import HOSPITAL_RSMR
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted

_TITLES = {"mortality": "Hospital mortality", "population": "Population", "area": "Area rates"}
_HOSPITALS_AT_EACH_END = 5


def year_lines(workspace: Workspace, result: YearResult, is_detailed: bool) -> Iterator[str]:
    year, warnings = result.year, []
    yield ""
    for subject, title in _TITLES.items():
        manifest = published.manifest(workspace, subject, year)
        if subject in result.no_data:
            yield _wrapped(f"{title}, {year}: no result. {result.no_data[subject]}")
        elif subject not in result.published or not manifest:
            yield f"{title}, {year}: FAILED.{' The earlier result stays in place.' if manifest else ''}"
        else:
            yield _wrapped(f"{title}, {year_words(year, manifest['facts'])}: {_headline(manifest)}")
            warnings += [
                f"{finding['check']}: {finding['message']}"
                for finding in manifest["findings"]
                if finding["severity"] != "note"
            ]
            if is_detailed:
                yield from _mortality_lines(workspace, manifest) if subject == "mortality" else ()
                found = [finding["message"] for finding in manifest["findings"] if finding["severity"] == "note"]
                yield from (_wrapped(note, "  - ") for note in (*manifest["notes"], *found))
    warnings += result.failed_checks
    yield from (_wrapped(problem, "! ") for problem in warnings)
    if warnings and not result.failures:
        yield "The checks marked ! are warnings: the results were published all the same."
    if result.report:
        yield f"Report: {result.report}"


def _headline(manifest: Manifest) -> str:
    facts = manifest["facts"]
    if manifest["subject"] != "mortality":
        rows = {key.partition("/")[0]: output["rows"] for key, output in manifest["outputs"].items()}
        main = "area_rates" if manifest["subject"] == "area" else "population"
        return f"{rows[main]:,} rows in {main}."
    whose = "Reference" if facts["is_scored_against_reference"] else "Overall"
    return (
        f"{counted(facts['raw_claims'], 'claim')} gave {counted(facts['index_stays'], 'index stay')} at "
        f"{counted(facts['hospitals'], 'hospital')}. {whose} "
        f"{OUTCOME_NAMES[facts['outcome']]} is {facts['national_rate']:.2%} "
        f"({facts['measure'].replace('_', '-')} measure)."
    )


def _mortality_lines(workspace: Workspace, manifest: Manifest) -> Iterator[str]:
    flow = published.frame(workspace, COHORT_FLOW.name, manifest["year"]).query("claims > 0")
    yield _wrapped(f"Claims: {', '.join(f'{row.disposition} {row.claims:,}' for row in flow.itertuples())}.", "  ")
    rates = published.frame(workspace, HOSPITAL_RSMR.name, manifest["year"]).sort_values(["rsmr", "hospital_id"])
    if rates.empty:
        return
    counts = rates["category"].value_counts().sort_index()
    yield f"  Hospitals: {', '.join(f'{category} {count:,}' for category, count in counts.items())}."
    rates = rates[rates["category"] != "not_rated"]
    if rates.empty:
        return
    rated = rates[rates["category"] != "too_few_cases"]
    width = max(8, rates["hospital_id"].str.len().max())
    lines = [
        "    "
        f"{row.hospital_id:<{width}}{row.volume:>9,}{row.rsmr:>9.2%}{row.lower:>9.2%}{row.upper:>9.2%}"
        f"  {row.category}"
        for row in (rated if len(rated) else rates).itertuples()
    ]
    if len(lines) > 2 * _HOSPITALS_AT_EACH_END + 1:
        lines[_HOSPITALS_AT_EACH_END:-_HOSPITALS_AT_EACH_END] = ["    ..."]
    yield f"    {'hospital':<{width}}{'stays':>9}{'RSMR':>9}{'lower':>9}{'upper':>9}  category"
    yield from lines


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text,
        110,
        initial_indent=indent,
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
