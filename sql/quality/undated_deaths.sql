-- One row per calendar year in which some deaths in hospital have no date of death: those and all deaths in hospital,
-- the same without the hospital that has most of the undated, and the deaths after discharge by day 30.
-- reads: year_deaths
WITH hospitals AS (
    SELECT
        year(discharge_date) AS year,
        count(*) FILTER (died_in_hospital AND death_date IS NULL) AS undated,
        count(*) FILTER (died_in_hospital) AS deaths,
        count(*) FILTER (death_date > discharge_date AND death_date <= admission_date + 30) AS later
    FROM year_deaths
    GROUP BY year, hospital_id
)

SELECT
    year,
    sum(undated),
    sum(deaths),
    sum(undated) - max(undated),
    sum(deaths) - max((undated, deaths))[2],
    sum(later)
FROM hospitals
GROUP BY year
HAVING sum(undated) > 0
ORDER BY year
