-- One row per stay in the window, whatever its year: its first claim's admission, and its last claim's discharge.
-- reads: acute_claims, pooled_claims, merged_claims
SELECT
    row_id,
    coalesce(stay_claim_id, claim_id) AS claim_id,
    patient_id,
    hospital_id,
    admission_date,
    admission_day,
    coalesce(discharge.date, discharge_date) AS discharge_date,
    coalesce(discharge.day, discharge_day) AS discharge_day,
    if(claim_count IS NULL, discharge_status, discharge.status) AS discharge_status
FROM acute_claims
LEFT JOIN pooled_claims USING (row_id)
WHERE acute_claims.claim_id NOT IN (SELECT claim_id FROM merged_claims WHERE claim_id <> first_claim_id)
