-- The year's claims whose patient died by its end, and those whose patient died later.
-- reads: year_deaths
SELECT
    count(*) FILTER (died_in_hospital OR death_date <= getvariable('year_end')),
    count(*) FILTER (death_date > getvariable('year_end'))
FROM year_deaths
