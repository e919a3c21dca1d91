-- One row per month of discharge and disposition, with an unknown age apart from one out of range. Claims whose
-- day 30 is after $last_known have a finding of their own. Reads claim_dispositions, claims and stays.
SELECT
    date_trunc('month', claim.discharge_date)::TIMESTAMP AS month,
    if(ageless.claim_id IS NOT NULL, 'unknown_age', disposition) AS disposition,
    count(*) AS claims
FROM claim_dispositions AS disposed
JOIN claims AS claim USING (source_file, source_row)
LEFT JOIN (SELECT claim_id FROM stays WHERE age IS NULL) AS ageless
    ON ageless.claim_id = if(disposition = 'age', disposed.claim_id, NULL)
WHERE claim.discharge_date BETWEEN getvariable('year_start') AND getvariable('year_end')
    AND (claim.admission_date + 30 > $last_known::DATE) IS NOT true
GROUP BY 1, 2
