"""Whatever has befallen a folder, `verify --repair` and a run with `--replace` make it equal to a fresh one."""

import random
import shutil
from contextlib import suppress

import duckdb
import pytest

from pipeline.errors import InputError, KeptError, PublishError
from pipeline.ingest.scanning import scan
from pipeline.keeping import publish_year
from pipeline.recovery.refreshing import refresh_derived
from pipeline.recovery.repairing import repair
from pipeline.recovery.verifying import verify
from pipeline.recovery.withdrawing import withdraw
from pipeline.report.writing import write_year_report
from pipeline.subjects import steps_of
from pipeline.warehouse import published
from tests.operations.folders import YEAR, small_folder
from tests.recovery.mishaps import cut, flip, is_killed, opened, results
from tests.running import rsmr, stage_year
from tests.snapshots import contents

MEASURE = """
name = "14-day mortality"
code = "MORT_14"
outcome = { event = "death", from = "admission", days = 14 }
cohort = { lists = "codes.csv", include = { principal = "emergency" } }
model = { terms = ["age", "sex"] }
"""
CODES = "list,icd_version,prefix\n" + "".join(f"emergency,10,{code}\n" for code in ("A41", "I", "J", "N17"))
SETTINGS = """
[cohort]
min_diagnosis_patients = 0
[intervals]
method = "delta"
draws = 40
[engine]
threads = 1
"""
REFUSALS = (InputError, KeptError, PublishError)


def run(root, years, measures):
    """As `rsmr run --replace`, without the seconds that Dagster takes."""
    scan(workspace := opened(root))
    for year in years:
        for measure in measures:
            stage_year(workspace, steps := steps_of(root, measure), year)
            assert publish_year(workspace, steps, year, replace=True)
    for year in years:
        for measure in measures:
            write_year_report(workspace, year, measure_id=measure)
    refresh_derived(workspace)


def attempt(work, root, *arguments):
    """Damage may stop it, with a plain message."""
    with suppress(*REFUSALS):
        work(root if work is run else opened(root), *arguments)


class History:
    """Each method is an event."""

    def __init__(self, root, years, measures, seed):
        self.root, self.years, self.measures, self.random = root, years, measures, random.Random(seed)

    def delivery(self):
        """A file's last rows come again, in a file of their own."""
        rows = self._claims().read_text().splitlines(True)
        (self.root / f"raw/claims/late_{self.random.randrange(10**6)}.csv").write_text(rows[0] + "".join(rows[-9:]))

    def correction(self):
        rows = (file := self._claims()).read_text().splitlines(True)
        file.write_text(rows[0] + "".join(row for row in rows[1:] if self.random.random() > 0.01))

    def settings(self):
        seed, limit = self.random.randrange(3), self.random.choice([10, 20])
        tables = "".join(f"[measures.{name}]\n" for name in self.measures if name != "mortality")
        (self.root / "rsmr.toml").write_text(f"seed = {seed}\n{SETTINGS}[report]\nsuppress_up_to = {limit}\n{tables}")

    def run(self):
        attempt(*self._run())

    def withdrawal(self):
        attempt(*self._withdrawal())

    def damage(self):
        """Three files, from folders that are alike in their chances."""
        for _ in range(3):
            pattern = self.random.choice(["_manifests/**/", "_staging/**/", "_parsed/**/", "[!_]*/**/", "_*/**/", ""])
            found = [*self.root.glob(f"warehouse/{pattern}[!.]*.*")] + [*self.root.glob("reports/*/*.*")] * (
                not pattern
            )
            if files := sorted(file for file in found if file.is_file() and file.stat().st_size):
                self.random.choice([flip, cut, type(files[0]).unlink])(self.random.choice(files))

    def kill(self):
        work = self.random.choice([self._run(), self._run(), self._withdrawal(), (repair, self.root)])
        is_killed(self.random.choice([3, 10, 40, 150, 400]) - self.random.randrange(3), attempt, *work)

    def _claims(self):
        return self.root / f"raw/claims/inpatient_{self.random.choice(self.years)}.csv"

    def _run(self):
        return run, self.root, [self.random.choice(self.years)], self.measures

    def _withdrawal(self):
        return withdraw, self.root, self.random.choice(self.years), self.random.choice([[], self.measures[-1:]])


EVENTS = [History.delivery, History.correction, History.settings, History.withdrawal, History.damage, History.kill]


def outcome(root):
    with duckdb.connect(root / "warehouse/warehouse.duckdb", read_only=True) as db:
        views = db.sql("SELECT schema_name, view_name FROM duckdb_views() WHERE NOT internal ORDER BY ALL").fetchall()
    return results(root) | contents(root / "reports", "**/[!.]*") | {"views": views}


def folder_with_a_measure(root, years, claims):
    small_folder(root, years, claims, SETTINGS + "[measures.emergency]\n")
    (root / "measures/emergency").mkdir(parents=True)
    (root / "measures/emergency/measure.toml").write_text(MEASURE)
    (root / "measures/emergency/codes.csv").write_text(CODES)
    return root


def check(history, events, last_run):
    root, years, measures = history.root, history.years, history.measures
    run(root, years, measures)
    for event in history.random.sample(events, len(events)):
        event(history)
    before = {(subject, year): published.intact_manifest(opened(root), subject, year) for subject, year in _known(root)}
    repair(opened(root))
    for (subject, year), manifest in before.items():
        assert manifest in (None, published.intact_manifest(opened(root), subject, year))
    last_run(root, years, measures)
    assert not verify(opened(root)) and not list(root.rglob(".rsmr-*[0-9a-f].partial"))
    made = shutil.ignore_patterns("warehouse", "reports", ".dagster")
    run(fresh := shutil.copytree(root, root.with_name("fresh"), ignore=made), years, measures)
    found, expected = outcome(root), outcome(fresh)
    assert [name for name in found | expected if found.get(name) != expected.get(name)] == []


def _known(root):
    with suppress(*REFUSALS):
        return published.subject_years(opened(root))
    return []


@pytest.mark.slow
def test_a_short_history(tmp_path):
    root = folder_with_a_measure(tmp_path / "data", range(YEAR, YEAR + 1), 3000)
    check(History(root, [YEAR], ["emergency"], seed=0), EVENTS, run)


def run_command(root, years, measures):
    command = ["run", "--data", root, "--year", f"{years[0]}-{years[-1]}", "--replace"]
    if verify(opened(root)):  # A year that is beyond repair stops the trends and reports of those before it.
        with suppress(AssertionError):
            rsmr(*command)
    rsmr(*command)
    refresh_derived(opened(root))


@pytest.mark.slow
@pytest.mark.timeout(1200)
@pytest.mark.parametrize("seed", range(3))
def test_a_long_history(tmp_path, seed):
    root = folder_with_a_measure(tmp_path / "data", years := range(YEAR - 1, YEAR + 1), 9000)
    check(History(root, years, ["mortality", "emergency"], seed), [*EVENTS, History.run] * 4, run_command)
