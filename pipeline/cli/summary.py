"""What `rsmr run` prints of a year: the answer first, then the warnings and where the report is."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from pipeline.assets.launch import YearResult
from pipeline.cli.options import report_lines
from pipeline.measures.hospitals import published_ratings
from pipeline.measures.period import OUTCOME_NAMES, year_words
from pipeline.reference.tables import DIVISIONS
from pipeline.warehouse import published
from pipeline.warehouse.published import Manifest
from pipeline.warehouse.tables.cohort import COHORT_FLOW
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted

_TITLES = {"mortality": "Hospital mortality", "population": "Population", "area": "Area rates"}
_VERDICTS, _OTHER_CATEGORIES = ("better", "worse", "no_different"), ("too_few_cases", "not_rated")
_WIDTH, _LONGEST_WARNING, _MOST_WARNINGS = 110, 210, 4


def year_lines(workspace: Workspace, result: YearResult, is_verbose: bool) -> Iterator[str]:
    year, manifests = result.year, []
    for subject, title in _TITLES.items():
        manifest = published.manifest(workspace, subject, year)
        if subject in result.no_data:
            yield _wrapped(f"{title}, {year}: no result. {result.no_data[subject]}")
        elif subject not in result.published or not manifest:
            yield f"{title}, {year}: {'NOT REPLACED. The earlier result stays in place' if manifest else 'FAILED'}."
        else:
            manifests.append(manifest)
            yield _wrapped(f"{title}, {year_words(year, manifest['facts'])}: {_headline(manifest)}")
            if subject == "mortality":
                yield from _rating_lines(published_ratings(workspace, year))
    if any(published.is_simulated(workspace, manifest) for manifest in manifests):
        yield "These data are simulated."
    findings = dict.fromkeys(
        (finding["check"], finding["message"])
        for manifest in manifests
        for finding in manifest["findings"]
        if finding["severity"] != "note"
    )
    # A failed check may be all that says why a run stopped.
    if is_verbose or result.failures:
        warnings = [*(f"{check}: {message}" for check, message in findings), *_failures_in_full(result.failed_checks)]
    else:
        warnings = [*_findings_in_brief(list(findings)), *_failures_in_brief(result.failed_checks)]
    yield from (_wrapped(warning, "! ") for warning in warnings)
    if result.report:
        yield from report_lines(Path(result.report))


def detail_lines(workspace: Workspace, result: YearResult) -> Iterator[str]:
    """The claims' fates, every hospital and every note."""
    for subject in result.published:
        if manifest := published.manifest(workspace, subject, result.year):
            yield f"{_TITLES[subject]}, {result.year}, in detail:"
            if subject == "mortality":
                flow = published.frame(workspace, COHORT_FLOW.name, result.year).query("claims > 0")
                fates = ", ".join(f"{row.disposition} {row.claims:,}" for row in flow.itertuples())
                yield _wrapped(f"Of {counted(manifest['facts']['raw_claims'], 'claim')}: {fates}.", "  ")
                yield from _hospital_lines(published_ratings(workspace, result.year))
            found = [finding["message"] for finding in manifest["findings"] if finding["severity"] == "note"]
            yield from (_wrapped(note, "  - ") for note in (*manifest["notes"], *found))


def _headline(manifest: Manifest) -> str:
    facts = manifest["facts"]
    if manifest["subject"] != "mortality":
        rows = {key.partition("/")[0]: output["rows"] for key, output in manifest["outputs"].items()}
        main = "area_rates" if manifest["subject"] == "area" else "population"
        if reason := facts.get("no_counties"):
            return f"no county is rated. {reason}"
        unrated = facts.get("uncovered_counties")
        gaps = f" Counties withheld, as the claims do not cover them: {unrated:,}." if unrated else ""
        return f"{counted(rows[main], 'row')} in {main}.{gaps}"
    whose = "The saved model's " if facts["is_scored_against_reference"] else "Overall "
    return (
        f"{counted(facts['index_stays'], 'index stay')}. {whose}{OUTCOME_NAMES[facts['outcome']]} is "
        f"{facts['national_rate']:.2%} ({facts['measure'].replace('_', '-')} measure)."
    )


def _rating_lines(ratings: pd.DataFrame) -> Iterator[str]:
    if ratings.empty:
        return
    counts = ratings["category"].value_counts()
    names = [*_VERDICTS, *(name for name in _OTHER_CATEGORIES if name in counts)]
    told = ", ".join(f"{counts.get(name, 0):,} {name.replace('_', ' ')}" for name in names)
    yield f"  {counted(len(ratings), 'hospital')}: {told}."
    if fallback := ratings["basis_note"].iloc[0]:
        yield _wrapped(fallback, "  ")


def _hospital_lines(ratings: pd.DataFrame) -> Iterator[str]:
    if ratings.empty:
        return
    width = max(8, ratings["hospital_id"].str.len().max())
    yield f"  Ratings on the basis {ratings['basis'].iloc[0]}:"
    yield f"    {'hospital':<{width}}{'stays':>9}{'rate':>9}{'lower':>9}{'upper':>9}  category"
    for row in ratings.sort_values(["rate", "hospital_id"]).itertuples():
        figures = "".join(" " * 9 if pd.isna(rate) else f"{rate:>9.2%}" for rate in (row.rate, row.lower, row.upper))
        marks = " (borderline)" * bool(row.borderline) + " (see its caution)" * bool(row.caution)
        yield f"    {row.hospital_id:<{width}}{row.volume:>9,}{figures}  {row.category}{marks}"


def _findings_in_brief(findings: list[tuple[str, str]]) -> Iterator[str]:
    """The first sentence of each check's first finding; beyond a few checks, only their names."""
    by_check = defaultdict(list)
    for check, message in findings:
        by_check[check].append(message)
    checks = list(by_check)
    for check in checks[:_MOST_WARNINGS]:
        first, *others = by_check[check]
        sentence = re.split(r"(?<=\.) (?=[A-Z])", first)[0]
        more = f" And {len(others):,} more." if others else ""
        yield textwrap.shorten(f"{check}: {sentence}", _LONGEST_WARNING, placeholder=" ...") + more
    if rest := checks[_MOST_WARNINGS:]:
        yield f"More warnings: {', '.join(rest)}."


def _failures_in_brief(problems: Mapping[str, str]) -> Iterator[str]:
    unfitted = [name for name in problems if name.removesuffix("_converged") in DIVISIONS]
    if unfitted:
        yield f"No model could be fitted in {counted(len(unfitted), 'division')} with stays."
    if others := [name for name in problems if name not in unfitted]:
        yield f"Failed checks: {', '.join(others)}."


def _failures_in_full(problems: Mapping[str, str]) -> Iterator[str]:
    by_problem = defaultdict(list)
    for name, problem in problems.items():
        by_problem[problem.rstrip(".")].append(name)
    for problem, names in by_problem.items():
        yield f"The check{'s' * (len(names) > 1)} {', '.join(names)} failed: {problem}."


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=indent,
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
