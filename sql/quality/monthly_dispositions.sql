-- One row per month of discharge and disposition, with an unknown age apart from one out of range. Claims that
-- the files do not follow to the end have a finding of their own.
-- reads: claim_dispositions, claims, stays
SELECT
    date_trunc('month', claim.discharge_date)::TIMESTAMP AS month,
    if(ageless.claim_id IS NOT NULL, 'unknown_age', disposition) AS disposition,
    count(*) AS claims
FROM claim_dispositions AS disposed
JOIN claims AS claim USING (source_file, source_row)
LEFT JOIN (SELECT claim_id FROM stays WHERE age IS NULL) AS ageless
    ON ageless.claim_id = if(disposition = 'age', disposed.claim_id, NULL)
WHERE claim.is_candidate AND NOT is_unfollowed(claim.admission_date)
GROUP BY 1, 2
