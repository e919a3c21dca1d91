"""AHRQ's population file for a simulated nation, beside DuckDB reading the same Census files."""

import tempfile
from pathlib import Path

import duckdb
import numpy as np

from benchmarks.harness import hardware, print_table, timed, verdict
from pipeline.population.ahrq_file import write_fixed
from pipeline.population.build import build_population, write_population
from pipeline.population.counties import STATES
from pipeline.settings.analysis import PopulationSettings
from pipeline.simulate.census import write_census_vintage

COUNTIES, RECORDS, LARGEST_RATIO, REPEATS = 3147, 679_752, 3, 5
YEARS = range(2010, 2024)


def read_with_duckdb(folder: Path) -> None:
    with duckdb.connect() as db:
        for file in folder.glob("*.csv"):
            db.execute("CREATE OR REPLACE TABLE rows AS FROM read_csv($file)", {"file": str(file)}).fetchall()


def main() -> None:
    states = sorted(STATES)
    counties = [1000 * states[n % len(states)] + 601 + 2 * (n // len(states)) for n in range(COUNTIES)]
    sizes = dict(zip(counties, np.random.default_rng(0).lognormal(10.3, 1.4, COUNTIES), strict=True))
    with tempfile.TemporaryDirectory() as name:
        census, out = Path(name) / "census", Path(name)
        for vintage in (2019, 2021):
            write_census_vintage(census, sizes, vintage, seed=0)

        def fixed_width() -> None:
            write_fixed(build_population(census, YEARS, PopulationSettings())[0], out / "fixed.txt")

        reading = timed(lambda: read_with_duckdb(census), REPEATS).seconds
        building = timed(fixed_width, REPEATS).seconds
        everything = timed(lambda: write_population(build_population(census, YEARS, PopulationSettings())[0], out))
        records = (out / "fixed.txt").read_bytes().count(b"\n")
        megabytes = sum(file.stat().st_size for file in census.iterdir()) / 1e6
    print(f"{COUNTIES:,} counties, {megabytes:.0f} MB of Census files, {records:,} records. {hardware()}\n")
    works = {
        "DuckDB reads the files": reading,
        "the fixed-width file": building,
        "all four outputs": everything.seconds,
    }
    print_table(["work", "seconds", "times DuckDB"], [[work, time, time / reading] for work, time in works.items()])
    is_met = records == RECORDS and building <= LARGEST_RATIO * reading
    print(f"\n{RECORDS:,} records in at most {LARGEST_RATIO} times DuckDB's time: {verdict(is_met)}")


if __name__ == "__main__":
    main()
