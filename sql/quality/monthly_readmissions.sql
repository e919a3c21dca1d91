-- One row per month of discharge: its index stays, and those that were readmitted.
-- reads: cohort
SELECT date_trunc('month', discharge_date)::TIMESTAMP AS month, count(*) AS stays, sum(died) AS readmissions
FROM cohort
GROUP BY 1
ORDER BY 1
