-- One row per date of death up to $last, the commonest first, with its patients and their days of admission.
-- reads: year_deaths, patients
WITH admissions AS (
    SELECT death_date, count(DISTINCT admission_date) AS days
    FROM year_deaths
    WHERE death_date <= $last AND NOT died_in_hospital
    GROUP BY death_date
)

SELECT death_date, count(*) AS patients, coalesce(any_value(days), 0)
FROM patients
LEFT JOIN admissions USING (death_date)
WHERE death_date <= $last
GROUP BY death_date
ORDER BY patients DESC, death_date
