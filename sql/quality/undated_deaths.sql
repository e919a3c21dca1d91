-- One row per calendar year in which some deaths in hospital have no date of death. Reads year_deaths.
SELECT year(discharge_date), count(*) FILTER (death_date IS NULL) AS undated, count(*)
FROM year_deaths
WHERE died_in_hospital
GROUP BY 1
HAVING undated > 0
ORDER BY 1
