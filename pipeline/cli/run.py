"""`rsmr run` and `rsmr demo`, and what they print of a year: the answer, the warnings and where the report is."""

import argparse
import re
import shlex
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import chain, groupby
from pathlib import Path

import pandas as pd

from pipeline.area.denominators import Counties
from pipeline.assets.launch import YearResult, run_years, years_to_run
from pipeline.assets.resources import DataFolder
from pipeline.cli.commands import make_data_folder, report_lines
from pipeline.cli.higher_areas import higher_in_brief, higher_in_full
from pipeline.cli.monitor import year_lines
from pipeline.cli.releases import lines_since_release
from pipeline.cli.terminal import wrapped
from pipeline.errors import InputError, PublishError
from pipeline.measures.cms_model import CMS, fiscal_year, is_cms
from pipeline.measures.cohort import COHORT_FLOW
from pipeline.measures.declaration import ONE_DIVISION, prefix_of, read_measure, shipped_measures
from pipeline.measures.rates import HOSPITAL_RSMR, published_ratings
from pipeline.measures.results import Summary
from pipeline.monitoring.steps import NO_NEW_ALARM, is_monitoring, monitored_measure
from pipeline.reference.tables import MEASURES_DIR
from pipeline.report.measure_words import kind_words
from pipeline.report.writing import area_report_path, overview_path
from pipeline.settings import Settings
from pipeline.settings.file import SETTINGS_FILE, template
from pipeline.simulate import simulate
from pipeline.simulate.census import write_demo_area_files
from pipeline.simulate.changes import LARGEST, Change
from pipeline.simulate.simulation import check_folder
from pipeline.stats.mcmc.sampler import prepare_sampler
from pipeline.subjects import OTHER_SUBJECTS, measures_among, monitoring_of
from pipeline.warehouse import published
from pipeline.warehouse.files import visible_files
from pipeline.warehouse.published import Manifest
from pipeline.warehouse.simulated import DEMO_MARK, has_simulated_claims, simulated_files
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted

DEMO_YEARS = range(2022, 2025)
DEMO_CLAIMS, DEMO_HOSPITALS = 25_000, 30
DEMO_SEED = 0
_DEMO_SETTINGS = """\
# Settings of the demo. docs/settings.md lists every key.

[cohort]
# The default of 100 suits national data.
min_diagnosis_patients = 25

[report]
# Nobody here is real, so only small counts are withheld. The default, "strict", withholds their rates too.
suppression = "counts"
"""
_DEMO_MEASURES = """
# These pool three years, so only the last year has them. `rsmr measures` lists the others.
[measures.mortality_hf]
[measures.mortality_pn]

[monitor]
# The odds of death at the largest hospital double on 1 January of the last year, and an alarm follows.
measures = ["mortality"]
"""

_TITLES = {"mortality": "Hospital mortality", "population": "Population", "area": "Area rates"}
_VERDICTS, _OTHER_CATEGORIES = ("better", "worse", "no_different"), ("too_few_cases", "not_rated")
_LONGEST_WARNING, _MOST_WARNINGS, _MOST_ESTIMATES = 210, 4, 10


def run(arguments: argparse.Namespace) -> None:
    reference, measures = arguments.reference, arguments.measure
    if is_cms(reference):
        reference = f"{CMS}{fiscal_year(reference)}"
        measures = measures or [
            name for name in shipped_measures() if read_measure(MEASURES_DIR / name).model.cms_model
        ]
    elif reference and "mortality" not in (measures or ["mortality"]):
        raise InputError(
            "--reference FILE is hospital-wide mortality's. Set reference_model under [measures.ID] in rsmr.toml."
        )
    elif reference:
        reference = str(Path(reference).resolve())
    data = DataFolder(
        path=str(arguments.data.resolve()),
        force=arguments.force,
        replace=arguments.replace,
        scheduler=arguments.scheduler,
        reference=reference,
    )
    prepare_sampler()
    chosen = measures and [*measures, *monitoring_of(data.open().settings, measures)]
    tell(data, run_span(data, arguments.year, chosen), arguments.verbose)


def run_span(data: DataFolder, years: Sequence[int], subjects: Sequence[str]) -> Iterator[YearResult]:
    """Names the years that need no run."""
    chosen = years_to_run(data, years, subjects)
    spans = [[*span] for is_run, span in groupby(years, chosen.__contains__) if not is_run]
    if names := [str(span[0]) + f" to {span[-1]}" * (len(span) > 1) for span in spans]:
        print(wrapped(f"{', '.join(names)}: no result. The raw files hold nothing to work on."), flush=True)
    return run_years(data, chosen, subjects)


def tell(data: DataFolder, results: Iterable[YearResult], is_verbose: bool, earlier: Sequence[YearResult] = ()) -> None:
    """The years' answers come together at the end, below the lines that show progress and any details.

    The `earlier` years were run only for the sake of the others, and are told only if they have no area rates.
    """
    lines = [] if is_verbose else ["\nAdd --verbose for every hospital, the notes, and any warning (!) in full."]
    failures: dict[str, int] = {}
    has_results, told, changes = False, dict[str, str](), []
    for result in chain((year for year in earlier if "area" not in year.published or year.failures), results):
        if is_verbose:
            print("", *_detail_lines(data.open(), result), sep="\n", flush=True)
        lines += ["", *_year_lines(data.open(), result, is_verbose, told)]
        changes += lines_since_release(Path(data.path), result.year)
        failures |= result.failures
        has_results = has_results or (result not in earlier and _has_result(result))
    print(*lines, *changes, sep="\n", flush=True)
    if failures:
        raise (InputError if set(failures.values()) == {2} else PublishError)("\n".join(failures))
    if not has_results:
        raise InputError(f"{data.path}: no year asked for has a result. `rsmr check` shows what the raw files cover.")


def _has_result(result: YearResult) -> bool:
    """The population file alone is none for `rsmr area`."""
    return "area" in result.published if result.subjects == [*OTHER_SUBJECTS] else bool(result.published)


def demo(arguments: argparse.Namespace) -> None:
    prepare_sampler()
    root = arguments.data.resolve()
    _write_demo_files(root)
    data = DataFolder(path=str(root))
    settings = data.open().settings
    # The first year serves only the pooled measures, and the last is no whole calendar year, as area rates need.
    middle = run_years(data, DEMO_YEARS[1:-1], ["mortality", *OTHER_SUBJECTS])
    last = run_years(data, DEMO_YEARS[-1:], [*settings.measure_ids, *monitoring_of(settings)])
    tell(data, chain(middle, last), arguments.verbose)
    print(f"\nAll of this is simulated. To browse it in Dagster: rsmr ui --data {shlex.quote(str(arguments.data))}")


def _write_demo_files(root: Path) -> None:
    """Simulate once. A folder with anyone's own files or results is left alone."""
    mark, settings = root / DEMO_MARK, root / SETTINGS_FILE
    if mark.is_file() and mark.read_text() == "written" and has_simulated_claims(root):
        return
    known_settings = [text.encode() for text in (template(), _DEMO_SETTINGS, _DEMO_SETTINGS + _DEMO_MEASURES)]
    has_own_settings = settings.is_file() and settings.read_bytes() not in known_settings
    files = visible_files(root / "raw")
    if has_own_settings or files != (simulated_files(root, files) if mark.is_file() else []):
        raise InputError(f"{root}: this folder holds files of your own. Give the demo another with --data.")
    check_folder(root)
    if root.exists() and not mark.is_file() and published.manifests(Workspace.open(root, Settings())):
        raise InputError(f"{root}: results that the demo did not make are published here. Give it another with --data.")
    make_data_folder(root)
    mark.write_text("started")
    settings.write_bytes((_DEMO_SETTINGS + _DEMO_MEASURES).encode())
    print(f"Simulating about {DEMO_CLAIMS:,} claims a year for {DEMO_YEARS[0]}-{DEMO_YEARS[-1]} in {root}", flush=True)
    change = Change(LARGEST, date(DEMO_YEARS[-1], 1, 1))
    simulate(
        root,
        claims=DEMO_CLAIMS,
        years=DEMO_YEARS,
        hospitals=DEMO_HOSPITALS,
        seed=DEMO_SEED,
        amplify=True,
        changes=[change],
    )
    write_demo_area_files(root, DEMO_SEED)
    mark.write_text("written")


def _year_lines(workspace: Workspace, result: YearResult, is_verbose: bool, told: dict[str, str]) -> Iterator[str]:
    """`told` gathers how official the run's measures are, each text with the first measure that it was said of."""
    year, manifests, has_measures = result.year, [], bool(measures_among(result.published))
    for subject in result.subjects:
        manifest, title = published.manifest(workspace, subject, year), _TITLES.get(subject, subject)
        if is_monitoring(subject):
            title = f"Monitoring of {monitored_measure(subject)}"
        if subject in result.no_data:
            yield wrapped(f"{title}, {year}: no result. {result.no_data[subject]}")
        elif subject not in result.published or not manifest:
            yield f"{title}, {year}: {'NOT REPLACED. The earlier result stays in place' if manifest else 'FAILED'}."
        elif is_monitoring(subject):
            manifests.append(manifest)
            yield from year_lines(workspace, manifest, title)
        elif subject in OTHER_SUBJECTS:
            manifests.append(manifest)
            yield wrapped(f"{title}, {year}: {_rows_made(manifest)}")
            if subject == "area" and has_measures:
                yield from higher_in_brief(workspace, year)
                if areas := area_report_path(workspace, year):
                    yield f"  Their report: {areas}"
        else:
            manifests.append(manifest)
            summary = Summary.of(manifest)
            title = summary.name + f" ({subject})" * (subject not in summary.name) if prefix_of(subject) else title
            yield wrapped(f"{title}, {_headline(summary)}")
            own = replace(workspace, prefix=prefix_of(subject))
            if summary.is_same_hospital:
                yield from _estimate_lines(published.frame(own, HOSPITAL_RSMR.name, year))
            else:
                yield from _rating_lines(published_ratings(own, manifest))
            if summary.provenance not in told:
                yield wrapped(summary.provenance, "  ")
            if (first := told.setdefault(summary.provenance, subject)) != subject:
                yield f"  It is no more official than {first}, above."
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
    yield from (wrapped(warning, "! ") for warning in warnings)
    overview = overview_path(workspace, year) if result.reports else None
    places = [report_lines(Path(report)) for report in result.reports]
    if "area" in result.published and not has_measures and (areas := area_report_path(workspace, year)):
        yield from report_lines(areas)
        yield from higher_in_full(workspace, year)
    elif overview:
        yield report_lines(overview)[0]
        yield from (lines[-1] for lines in places)
        yield f"All measures: {overview}"
    else:
        yield from (line for lines in places for line in lines)


def _detail_lines(workspace: Workspace, result: YearResult) -> Iterator[str]:
    """The claims' fates, every hospital and every note."""
    for subject in result.published:
        if manifest := published.manifest(workspace, subject, result.year):
            yield f"{_TITLES.get(subject, subject)}, {result.year}, in detail:"
            if measures_among([subject]):
                own = replace(workspace, prefix=prefix_of(subject))
                flow = published.frame(own, COHORT_FLOW.name, result.year).query("claims > 0")
                fates = ", ".join(f"{row.disposition} {row.claims:,}" for row in flow.itertuples())
                yield wrapped(f"Of {counted(Summary.of(manifest).raw_claims, 'claim')}: {fates}.", "  ")
                yield from _hospital_lines(published_ratings(own, manifest))
            found = [finding["message"] for finding in manifest["findings"] if finding["severity"] == "note"]
            yield from (wrapped(note, "  - ") for note in (*manifest["notes"], *found))


def _rows_made(manifest: Manifest) -> str:
    rows = {key.partition("/")[0]: output["rows"] for key, output in manifest["outputs"].items()}
    main, counties = "area_rates" if manifest["subject"] == "area" else "population", Counties(**manifest["facts"])
    if counties.no_counties:
        return f"no county is rated. {counties.no_counties}"
    unrated = counties.uncovered_counties
    gaps = f" Counties withheld, as the claims do not cover them: {unrated:,}." if unrated else ""
    return f"{counted(rows[main], 'row')} in {main}.{gaps}"


def _headline(summary: Summary) -> str:
    kind = kind_words(summary)
    whose = "The saved model's" if summary.is_scored_against_reference else "Overall"
    if is_cms(summary.reference_model):
        whose, kind = "CMS's national", ""
    return (
        f"{summary.year_words}: {counted(summary.index_stays, 'index stay')}. {whose} {summary.outcome_words} is "
        f"{summary.national_rate:.2%}{kind and f' ({kind})'}."
    )


def _rating_lines(ratings: pd.DataFrame) -> Iterator[str]:
    if ratings.empty:
        return
    counts = ratings["category"].value_counts()
    names = [*_VERDICTS, *(name for name in _OTHER_CATEGORIES if name in counts)]
    told = ", ".join(f"{counts.get(name, 0):,} {name.replace('_', ' ')}" for name in names)
    yield f"  {counted(len(ratings), 'hospital')}: {told}."
    if fallback := ratings["basis_note"].iloc[0]:
        yield wrapped(fallback, "  ")


def _estimate_lines(scores: pd.DataFrame) -> Iterator[str]:
    for row in scores.head(_MOST_ESTIMATES).itertuples():
        counts = f"Hospital {row.hospital_id}: {row.observed:,} of {counted(row.volume, 'stay')} seen readmitted."
        ratio = f"Same-hospital estimate of the excess readmission ratio: {row.smr:.4f}."
        yield wrapped(f"{counts} {'No ratio: `rsmr explain` says why.' if pd.isna(row.smr) else ratio}", "  ")
    if len(scores) > _MOST_ESTIMATES:
        yield f"  The table {HOSPITAL_RSMR.name} has all {len(scores):,} hospitals."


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
    unfitted = [name for name in problems if name.endswith("_converged")]
    alone = [name for name in unfitted if name.endswith(f"/{ONE_DIVISION}_converged")]
    yield from (f"No model could be fitted for {name.partition('/')[0]}." for name in alone)
    if divisions := len(unfitted) - len(alone):
        yield f"No model could be fitted in {counted(divisions, 'division')} with stays."
    alarms = [name for name in problems if name.endswith(NO_NEW_ALARM)]
    yield from (textwrap.shorten(f"{name}: {problems[name]}.", _LONGEST_WARNING, placeholder=" ...") for name in alarms)
    if others := [name for name in problems if name not in (*unfitted, *alarms)]:
        yield f"Failed checks: {', '.join(others)}."


def _failures_in_full(problems: Mapping[str, str]) -> Iterator[str]:
    by_problem = defaultdict(list)
    for name, problem in problems.items():
        by_problem[problem.rstrip(".")].append(name)
    for problem, names in by_problem.items():
        yield f"The check{'s' * (len(names) > 1)} {', '.join(names)} failed: {problem}."
