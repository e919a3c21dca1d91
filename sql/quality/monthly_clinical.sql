-- One row per month of discharge: its index stays, and those with a clinical value.
-- reads: cohort, clinical_values
SELECT date_trunc('month', discharge_date)::TIMESTAMP AS month, count(*) AS stays, count(measured.claim_id) AS measured
FROM cohort
LEFT JOIN clinical_values AS measured USING (claim_id)
GROUP BY 1
ORDER BY 1
