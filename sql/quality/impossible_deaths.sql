-- The claims whose patient was dead before birth or admission, all claims, and the earliest date.
-- reads: year_deaths
SELECT count(*) FILTER (death_date < greatest(admission_date, birth_date)), count(*), min(death_date)
FROM year_deaths
