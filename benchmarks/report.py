"""Opening a national report in Chromium, beside one of a hundredth as many hospitals."""

import shutil
import statistics
import tempfile
import time
from pathlib import Path

import pandas as pd
from playwright.sync_api import Browser, sync_playwright

from benchmarks.harness import OFFLINE, hardware, print_table
from benchmarks.nation import STAYS_PER_HOSPITAL, simulate_nation
from pipeline import profile
from pipeline.report.results_folder import write_profile_report
from pipeline.settings import Settings

SIZES, REPEATS = (45, 4_500), 5
STAGES = {
    "searchable": "#hospital-table tbody a",
    "all plots drawn": "#correlations svg",
    "a hospital opened": "#hospital .plot svg",
}


def write_report(hospitals: int, out: Path) -> Path:
    nation = simulate_nation(STAYS_PER_HOSPITAL * hospitals, hospitals, 0.5, seed=0)
    stays = pd.concat(frame.assign(division=name) for name, frame in nation.frames.items())
    tables = profile(stays, outcome="died", hospital="hospital", covariates=nation.covariates, division="division")
    return write_profile_report(tables.to_dict(), out, Settings(), [], "Simulated", None)


def seconds_to_open(browser: Browser, report: Path) -> list[float]:
    """The first two stages from the start of loading, and the last from the click."""
    with browser.new_context() as context:
        page, started = context.new_page(), time.perf_counter()
        page.goto(report.as_uri(), wait_until="commit")
        seconds = []
        for selector in STAGES.values():
            if selector.startswith("#hospital "):
                started = time.perf_counter()
                page.locator(STAGES["searchable"]).first.dispatch_event("click")
            page.wait_for_function("(selector) => document.querySelector(selector)", arg=selector)
            seconds.append(time.perf_counter() - started)
    return seconds


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        reports = [write_report(size, Path(folder) / str(size)) for size in SIZES]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        small, large = (
            map(statistics.median, zip(*(seconds_to_open(browser, report) for _ in range(REPEATS)), strict=True))
            for report in reports
        )
        print(f"The national page has {reports[-1].stat().st_size / 1e6:.1f} MB. {hardware()}\n")
        print_table(
            ["until", *(f"{size:,} hospitals, s" for size in SIZES), "ratio"],
            [[stage, few, many, many / few] for stage, few, many in zip(STAGES, small, large, strict=True)],
        )


if __name__ == "__main__":
    main()
