-- One row per patient with a stay that was merged across a night, after a real discharge.
-- reads: merged_claims, acute_claims
WITH members AS (
    FROM acute_claims JOIN merged_claims USING (claim_id)
)

SELECT DISTINCT later.patient_id
FROM members AS later
JOIN members AS earlier ON earlier.first_claim_id = later.first_claim_id
WHERE earlier.discharge_day + 1 = later.admission_day AND earlier.discharge_status IS DISTINCT FROM '30'
