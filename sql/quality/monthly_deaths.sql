-- One row per month of discharge: the claims admitted by $last, their deaths by day 30, those of them after
-- discharge, and the claims that say that the patient died.
-- reads: year_deaths
SELECT
    date_trunc('month', discharge_date)::TIMESTAMP AS month,
    count(*) AS claims,
    count(*) FILTER (death_date - admission_date BETWEEN 0 AND 30) AS deaths,
    count(*) FILTER (death_date - admission_date BETWEEN 0 AND 30 AND death_date > discharge_date) AS after_discharge,
    count(*) FILTER (died_in_hospital) AS in_hospital
FROM year_deaths
WHERE admission_date <= $last
GROUP BY 1
ORDER BY 1
