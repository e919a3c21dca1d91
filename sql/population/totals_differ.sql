-- One row: how many counties break the totals. A county must have its 216 cells, none negative, and where
-- the year is estimated they must add up to the total that the Census file states.
-- reads: population, census_sources
WITH built AS (
    SELECT county_fips, count(*) AS cells, min(population) AS least_cell, sum(population) AS people
    FROM population
    GROUP BY ALL
),

stated AS (
    SELECT county_fips, max(census_total) FILTER (estimate_year = $year) AS census_total
    FROM census_sources
    GROUP BY ALL
)

SELECT count(*)
FROM stated
FULL JOIN built USING (county_fips)
WHERE cells IS DISTINCT FROM 216 OR least_cell < 0 OR people <> census_total OR stated.county_fips IS NULL
