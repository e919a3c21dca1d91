-- One row per hospital and month of discharge: its stays, and its index stays' readmissions to itself and elsewhere.
-- reads: stays, cohort
SELECT
    hospital_id,
    date_trunc('month', discharge_date)::TIMESTAMP AS month,
    count(*) AS stays,
    count(died) AS index_stays,
    count(*) FILTER (died = 1 AND NOT is_readmitted_elsewhere) AS here,
    count(*) FILTER (died = 1 AND is_readmitted_elsewhere) AS elsewhere
FROM stays
LEFT JOIN (SELECT claim_id, died FROM cohort) USING (claim_id)
WHERE NOT is_unfollowed(start_date)
GROUP BY 1, 2
