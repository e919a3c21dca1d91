import gc
import os
import shutil
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

from benchmarks.harness import OFFLINE

# Idle BLAS threads spin, on a core that another worker needs. This is read when NumPy is first imported.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")

PATIENT = {"deadline": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=25, derandomize=True, **PATIENT)
settings.register_profile("wide", max_examples=500, derandomize=False, print_blob=True, **PATIENT)
settings.load_profile("quick")

SHARED = Path(__file__).resolve().parents[2] / "shared"
LONG_FILES = (
    "tests/operations/",
    "tests/test_",
    "tests/report/",
    "tests/quality/",
    "tests/release",
    "tests/monitoring/",
    "tests/measures/test_inpatient.py",
    "tests/measures/test_second_measure.py",
    "tests/measures/test_simulated_truth.py",
    "tests/stats/test_sampler",
    "tests/stats/test_profile_command.py",
    "tests/warehouse/",
)


def pytest_addoption(parser):
    parser.addoption("--update-golden", action="store_true", help="rewrite tests/released/golden/")


def pytest_collection():
    gc.disable()


def pytest_collection_modifyitems(items):
    """The long files go first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: not item.nodeid.startswith(LONG_FILES))


def pytest_collection_finish():
    """Spares the garbage collector going through the imported modules again and again."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
    gc.enable()


def unavailable(what):
    """Skip on a developer's machine; fail in CI, where everything must be there."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is missing")


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and expected values beside the checkout."""
    if not (SHARED / "data").is_dir():
        unavailable("../shared")
    return SHARED


@pytest.fixture(scope="session")
def built_once(tmp_path_factory):
    """Gives the folder that `build` fills, which the first worker to ask makes for all."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def folder_of(build):
        folder, done = base / build.__name__, base / f"{build.__name__}.done"
        with FileLock(base / f"{build.__name__}.lock"):
            if not done.exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                build(folder)
                done.touch()
        return folder

    return folder_of


@pytest.fixture(scope="session")
def published_year(built_once):
    """A small data folder with one year published, with bootstrap intervals. Change only a copy."""
    from tests.operations.folders import BOOTSTRAP, YEAR, small_folder
    from tests.running import as_set

    def one_year(root):
        as_set(small_folder(root, range(YEAR, YEAR + 1), 9000, BOOTSTRAP), YEAR)

    return built_once(one_year)


@pytest.fixture(scope="session")
def wheel(built_once):
    """The `rsmr` program of a wheel that is installed read-only, and the options to start it with."""
    from tests.operations.wheels import read_only_wheel

    folder = built_once(read_only_wheel)
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    return folder / "env/bin/rsmr", {"cwd": folder, "env": environment | {"XDG_CACHE_HOME": str(folder / "cache")}}


@pytest.fixture(scope="session")
def program():
    """Finds a program on PATH."""
    return lambda name: shutil.which(name) or unavailable(name)


@pytest.fixture(scope="module")
def browser(program):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program("chromium"), args=OFFLINE)
        yield chromium
        chromium.close()
