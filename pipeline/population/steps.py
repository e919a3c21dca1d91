"""From the files in raw/census to a calendar year's `population`."""

from collections.abc import Sequence

import numpy as np

from pipeline import sql
from pipeline.engine.step import Check, Step, StepContext
from pipeline.errors import NoDataError
from pipeline.population.counties import fips
from pipeline.population.estimates import NO_COUNTY_FILE, Estimates, build_estimates
from pipeline.population.frames import cell_frame, population_frame
from pipeline.population.notes import describe
from pipeline.population.parsed import census_pieces, hashes_of
from pipeline.population.pieces import CELL_COUNT, FIRST_YEAR, Kind, Piece
from pipeline.population.projection import Coverage, project
from pipeline.population.tables import CENSUS_ESTIMATES, CENSUS_SOURCES, POPULATION
from pipeline.settings.population import PopulationSettings
from pipeline.warehouse.simulated import reference_files
from pipeline.warehouse.workspace import Workspace


def _pieces_for(pieces: Sequence[Piece], year: int, settings: PopulationSettings) -> list[Piece]:
    """What the year can depend on: its own pieces, and other years' only where it lacks something."""

    def states(kind: Kind, year: int | None = None) -> set[int]:
        wanted = (piece for piece in pieces if piece.kind is kind and year in (None, piece.year))
        return {state for piece in wanted for state in piece.states.tolist()}

    pieces = [piece for piece in pieces if piece.kind is not Kind.CROSSWALK]
    counted = states(Kind.COUNTS)
    if year > (settings.estimates_through or year) or states(Kind.COUNTS, year) != counted:
        return pieces
    stand_ins = () if counted <= states(Kind.STATE_AGES, year) else (Kind.STATE_AGES, Kind.COUNTY_AGES)
    return [piece for piece in pieces if piece.year == year or piece.kind in stand_ins]


def _sources(workspace: Workspace, year: int) -> dict[str, str]:
    return hashes_of(workspace, _pieces_for(census_pieces(workspace), year, workspace.settings.population))


def _census_estimates(context: StepContext) -> None:
    year, settings = context.year, context.settings.population
    pieces = _pieces_for(census_pieces(context.workspace), year, settings)
    if not context.workspace.raw_files("census"):
        raise NoDataError("raw/census is empty. Only the population file and area rates use it.")
    if not reference_files(context.workspace.root, "census"):
        raise NoDataError("raw/census holds only the demo's files, which serve only simulated claims. Add real ones.")
    if not any(piece.kind is Kind.COUNTS for piece in pieces):
        raise NoDataError(f"raw/census: {NO_COUNTY_FILE}")
    if year < FIRST_YEAR:
        raise NoDataError(f"The population file starts in {FIRST_YEAR}.")
    estimates = build_estimates(pieces, settings)
    coverage = Coverage(estimates)
    rows = coverage.basis(year, settings.fit_from)
    context.notes += describe(estimates, coverage, {year: rows})
    sources = estimates.sources.iloc[rows]
    cells = cell_frame(sources["county"].to_numpy()).assign(
        estimate_year=np.repeat(sources["estimate_year"].to_numpy(np.int16), CELL_COUNT),
        population=estimates.counts[rows].ravel(),
    )
    context.write_frame(CENSUS_ESTIMATES, cells)
    context.write_frame(CENSUS_SOURCES, sources.assign(county_fips=sources["county"].map(fips)))


def _population(context: StepContext) -> None:
    sources = context.frame(CENSUS_SOURCES)
    counts = context.db.sql(f"SELECT population FROM census_estimates ORDER BY {', '.join(CENSUS_ESTIMATES.key)}")
    estimates = Estimates(sources.assign(county=sources["county_fips"].astype(int)), counts.fetchnumpy()["population"])
    context.write_frame(POPULATION, population_frame(project(estimates, {context.year: np.arange(len(sources))})))


def _totals_differ(context: StepContext) -> str | None:
    counties = sql.scalar(context.db, sql.query_text("population/totals_differ"), year=context.year)
    return f"{counties:,} counties lack cells or do not add up to their Census total" if counties else None


ESTIMATES_STEP = Step(
    "census_estimates",
    "population",
    _census_estimates,
    tables=(CENSUS_ESTIMATES, CENSUS_SOURCES),
    sources=_sources,
    needs_data_folder=True,
    preview="SELECT estimate_year, series, age_split, count(*) AS counties, sum(census_total) AS people "
    "FROM census_sources GROUP BY ALL ORDER BY ALL",
)
POPULATION_STEP = Step(
    "population",
    "population",
    _population,
    tables=(POPULATION,),
    upstream=(ESTIMATES_STEP,),
    checks=(
        Check(
            "population_totals_hold",
            "Every county has its 216 cells, and an estimated county adds up to the Census Bureau's total.",
            _totals_differ,
        ),
    ),
    preview="SELECT age_group, sum(population) FILTER (sex = 1) AS male, sum(population) FILTER (sex = 2) AS "
    "female FROM population GROUP BY ALL ORDER BY ALL",
)
STEPS = (ESTIMATES_STEP, POPULATION_STEP)
