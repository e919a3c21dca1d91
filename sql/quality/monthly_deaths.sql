-- One row per month of discharge: the claims admitted by $last, and their deaths by day 30. Reads year_deaths.
SELECT
    date_trunc('month', discharge_date),
    count(*),
    count(*) FILTER (death_date - admission_date BETWEEN 0 AND 30),
    count(*) FILTER (death_date - admission_date BETWEEN 0 AND 30 AND death_date <= discharge_date)
FROM year_deaths
WHERE admission_date <= $last
GROUP BY 1
ORDER BY 1
