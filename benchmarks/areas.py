"""What comparisons, explanations and the report add to the area rates of a simulated nation's counties."""

import argparse
import tempfile
from collections import Counter
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any
from unittest.mock import patch

import duckdb
import numpy as np
import pandas as pd

from benchmarks.harness import hardware, print_table, timed, verdict
from pipeline.area.events import AREA_DISPOSITIONS, AREA_EXCLUSIONS
from pipeline.area.rate_tables import AREA_CROSSED_RATES, AREA_SUMS
from pipeline.area.steps import COMPARISONS
from pipeline.engine.publishing import publish
from pipeline.engine.runner import run_steps
from pipeline.engine.step import StepContext
from pipeline.ingest.scanning import scan
from pipeline.population.counties import STATES
from pipeline.population.county_names import counties_of
from pipeline.report.writing import write_year_report
from pipeline.schema import Table
from pipeline.settings import Settings
from pipeline.simulate.census import write_census_vintage
from pipeline.subjects import OTHER_SUBJECTS
from pipeline.warehouse.workspace import Workspace

COUNTIES, PEOPLE, YEAR = 3147, 330e6, 2021
LARGEST_SHARE, MOST_MEGABYTES = 0.2, 15
_ADDED_TABLES = (AREA_DISPOSITIONS, AREA_EXCLUSIONS, AREA_SUMS, AREA_CROSSED_RATES)
_THOUSANDS_OF_STAYS = {"I110": 1150, "J441": 500, "J189": 500, "N390": 400, "E11621": 300, "E1110": 230, "I10": 170}
_THOUSANDS_OF_STAYS |= {"E1165": 100, "J45901": 170}
"""About as many as the US has, whatever the other discharges: they decide how much of the report is withheld."""
_DISCHARGES = """
    COPY (
        SELECT n AS KEY, county // 3 AS HOSPID, county AS PSTCO, $year AS YEAR, n % 4 + 1 AS DQTR, 3 AS LOS, 1 AS DISP,
            floor(95 * sqrt(hash(n, 1) % 10000 / 10000))::INTEGER AS AGE, hash(n, 2) % 2 + 1 AS SEX,
            $races[(hash(n, 3) % 100)::INTEGER + 1] AS RACE, if(hash(n, 4) % 20 = 0, 4, 1) AS PointOfOriginUB04,
            $codes[(hash(n, 5) % 1000)::INTEGER + 1] AS DX1, {others},
            if(hash(n, 6) % 8 = 0, '0Y6H0Z1', NULL) AS PR1
        FROM (SELECT county, unnest(range(first, first + stays)) AS n FROM counties)
    ) TO '{file}'
"""


def write_nation(root: Path, discharges: int) -> None:
    """The counties that have a shape and enough invented ones, with the demo's code lists, in AHRQ's input layout."""
    rng = np.random.default_rng(0)
    codes = [int(code) for state in STATES for code, county in counties_of(f"{state:02}").items() if county.shape]
    codes += range(48_901, 48_901 + COUNTIES - len(codes))
    sizes = rng.lognormal(0, 1.4, COUNTIES)
    write_census_vintage(root / "raw/census", dict(zip(codes, PEOPLE * sizes / sizes.sum(), strict=True)), YEAR, seed=0)
    for folder in ("ahrq", "claims"):
        (root / "raw" / folder).mkdir()
    lists = files("pipeline.simulate") / "tables" / "demo_only_code_sets.csv"
    (root / "raw/ahrq/sets.csv").write_bytes(lists.read_bytes())
    use = sizes * rng.lognormal(0, 0.1, COUNTIES)
    stays = rng.poisson(discharges * use / use.sum())
    principal = [code for code, count in _THOUSANDS_OF_STAYS.items() for _ in range(round(1e6 * count / discharges))]
    others = ", ".join(f"'Z{slot}' || (hash(n, {slot}, 0) % 90 + 10) AS DX{slot}" for slot in range(2, 10))
    with duckdb.connect() as db:
        db.register("counties", pd.DataFrame({"county": codes, "stays": stays, "first": stays.cumsum() - stays}))
        db.execute(
            _DISCHARGES.format(others=others, file=root / "raw/claims/nation.csv"),
            {
                "year": YEAR,
                "races": np.repeat(range(1, 7), [64, 11, 17, 5, 1, 2]).tolist(),
                "codes": principal + ["R55"] * (1000 - len(principal)),
            },
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--discharges", type=int, default=16_000_000, help="the US has about 33 million a year")
    discharges = parser.parse_args().discharges
    seconds, cpu = Counter[str](), Counter[str]()

    def run(part: str, work: Callable[[], Any], within: str = "") -> Any:
        timing = timed(work)
        for totals, spent in ((seconds, timing.seconds), (cpu, timing.cpu_seconds)):
            totals.update({part: spent, **({within: -spent} if within else {})})
        return timing.result

    def apart(write: Callable[..., None]) -> Callable[..., None]:
        def writing(context: StepContext, table: Table, *rows: Any, **parameters: Any) -> None:
            work = partial(write, context, table, *rows, **parameters)
            run("further tables", work, "area rates") if table in _ADDED_TABLES else work()

        return writing

    with tempfile.TemporaryDirectory() as name:
        write_nation(root := Path(name), discharges)
        workspace = Workspace.open(root, Settings())
        run("area rates", partial(scan, workspace))
        with patch.multiple(
            StepContext, write_select=apart(StepContext.write_select), write_frame=apart(StepContext.write_frame)
        ):
            for steps in OTHER_SUBJECTS.values():
                for step in steps:
                    run(
                        "comparisons" if step is COMPARISONS else "area rates",
                        partial(run_steps, workspace, [step], YEAR),
                    )
                run("area rates", partial(publish, workspace, steps, YEAR))
        page = run("report", partial(write_year_report, workspace, YEAR, measure_id="area"))
        sizes = {file.name: file.stat().st_size / 1e6 for file in sorted(page.parent.glob("[!.]*"))}
    print(f"{COUNTIES:,} counties, {discharges:,} discharges. {hardware()}\n")
    print_table(["work", "seconds", "CPU seconds"], [[part, seconds[part], cpu[part]] for part in seconds])
    print()
    print_table(["file", "MB"], sizes.items())
    wall, processor = (totals.total() / totals["area rates"] - 1 for totals in (seconds, cpu))
    megabytes = sum(sizes.values())
    print(f"\nAdded {wall:.0%} (CPU {processor:.0%}), of at most {LARGEST_SHARE:.0%}: {verdict(wall <= LARGEST_SHARE)}")
    print(f"{megabytes:.1f} MB in all, of at most {MOST_MEGABYTES}: {verdict(megabytes < MOST_MEGABYTES)}")


if __name__ == "__main__":
    main()
