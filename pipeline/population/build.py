"""The population of a span of years from a folder of Census files, and the files that hold it."""

from dataclasses import replace
from pathlib import Path

from pipeline import schema, sql
from pipeline.errors import InputError
from pipeline.population import ahrq_file
from pipeline.population.census_folder import read_file
from pipeline.population.estimates import NO_COUNTY_FILE, build_estimates
from pipeline.population.pieces import FIRST_YEAR, Kind
from pipeline.population.projection import Coverage, Population, describe, population_frame, project
from pipeline.population.steps import POPULATION
from pipeline.progress import progress
from pipeline.settings.analysis import PopulationSettings
from pipeline.settings.input import InputSettings
from pipeline.warehouse.files import data_files
from pipeline.warehouse.outputs import replacing

_LAST_YEAR = 2089
"""The fixed-width file's name has two digits for it."""


def build_population(folder: Path, years: range, settings: PopulationSettings) -> tuple[Population, list[str]]:
    """Also returns what a user should know about it."""
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder. Give the folder that holds the Census files.")
    if years[0] < FIRST_YEAR or years[-1] > _LAST_YEAR:
        raise InputError(f"The population file holds years from {FIRST_YEAR} to {_LAST_YEAR}. Choose among them.")
    with sql.ordered_connection() as db:
        pieces = [
            piece
            for file in progress(data_files(folder), "Reading Census files")
            for piece in read_file(db, file, file.relative_to(folder).as_posix(), InputSettings())
        ]
    if not any(piece.kind is Kind.COUNTS for piece in pieces):
        raise InputError(f"{folder}: {NO_COUNTY_FILE}")
    estimates = build_estimates(pieces, settings)
    coverage = Coverage(estimates)
    bases = {year: coverage.basis(year, settings.fit_from) for year in years}
    return project(estimates, bases), describe(estimates, coverage, bases)


def write_population(population: Population, out: Path) -> list[Path]:
    """Write the table as Parquet and CSV, and AHRQ's file in both layouts. None is replaced until all are."""
    names = [
        "population.parquet",
        "population.csv",
        ahrq_file.fixed_name(population),
        ahrq_file.headed_name(population),
    ]
    with replacing(out, names, "population") as staging, sql.ordered_connection() as db:
        table, text, fixed, headed = (staging / name for name in names)
        ahrq_file.write_fixed(population, fixed)
        ahrq_file.write_headed(population, headed)
        schema.write_frame(replace(POPULATION, key=()), population_frame(population), table)
        sql.execute(db, f"COPY (FROM {sql.parquet_scan([table])}) TO $path (FORMAT csv)", path=str(text))
    return [out / name for name in names]
