"""Killing `rsmr run` outright, at seeded points among its writes."""

import multiprocessing
import os
import random
import shutil
import signal
import sys

import pytest

from pipeline.assets.resources import DataFolder
from pipeline.settings.file import read_settings
from pipeline.warehouse import published
from tests.operations.folders import SETTINGS, small_folder
from tests.running import Result, rsmr
from tests.snapshots import differing, tables

YEAR, KILLS = 2020, 20


def run_until(root, last_write, log):
    """Dies just before its `last_write`-th rename in the warehouse; that is how every file gets there."""
    writes = []

    def count(event, arguments):
        if event == "os.rename" and "/warehouse/" in str(arguments[1]) and "/_scratch/" not in str(arguments[1]):
            writes.append(str(arguments[1]))
            if len(writes) == last_write:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(count)
    rsmr("run", "--data", root, "--year", YEAR)
    log.write_text("\n".join(writes))


@pytest.fixture(scope="module")
def run():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["pipeline.assets.launch", "pipeline.assets.event_log", "scipy.stats"])

    def in_a_process(root, last_write=None):
        process = context.Process(target=run_until, args=(root, last_write, root / "writes"))
        process.start()
        process.join()
        return process.exitcode

    return in_a_process


@pytest.fixture(scope="module")
def runs(tmp_path_factory, run):
    """A published year whose files were then corrected, and what an undisturbed run makes of that."""
    before = small_folder(tmp_path_factory.mktemp("before"), range(YEAR, YEAR + 1), 8000)
    assert run(before) == 0
    (before / "rsmr.toml").write_text("seed = 1\n" + SETTINGS)
    claims = before / f"raw/claims/inpatient_{YEAR}.csv"
    claims.write_text("".join(claims.read_text().splitlines(True)[:-50]))
    after = shutil.copytree(before, tmp_path_factory.mktemp("after") / "data")
    assert run(after) == 0
    assert tables(after / "warehouse")[f"hospital_rsmr/year={YEAR}"]["rsmr"].nunique() > 5
    writes = (after / "writes").read_text().splitlines()
    swap = [number for number, path in enumerate(writes, 1) if f"/year={YEAR}/data" in path]
    chance = random.Random(0)
    points = chance.sample(swap, 5)
    points += chance.sample(sorted(set(range(1, len(writes) + 1)) - set(points)), KILLS - 5)
    return before, tables(before / "warehouse"), tables(after / "warehouse"), points


@pytest.mark.parametrize("kill", [pytest.param(n, marks=[] if n == 1 else pytest.mark.slow) for n in range(KILLS)])
def test_after_a_kill_the_warehouse_is_whole_and_a_rerun_is_undisturbed(tmp_path, run, runs, kill):
    start, old, new, points = runs
    root = shutil.copytree(start, tmp_path / "data")
    assert run(root, points[kill]) == -signal.SIGKILL
    on_disk = tables(root / "warehouse")
    assert all(table.equals(old[name]) or table.equals(new[name]) for name, table in on_disk.items())
    assert published.years(DataFolder(path=str(root)).open(), "mortality") == [YEAR]
    found = tables(root / "warehouse")
    assert not differing(found, old) or not differing(found, new)
    if kill % 5 == 0:
        rsmr("run", "--data", root, "--year", YEAR)
    else:  # The same steps, without the seconds that Dagster's history takes.
        Result(root, YEAR, **read_settings(root).model_dump())
    assert differing(old, new) and not differing(tables(root / "warehouse"), new)
