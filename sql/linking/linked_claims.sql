-- One row per claim of the year's patients, with its stay.
-- reads: window_claims, acute_claims, merged_claims
SELECT
    claim.*,
    coalesce(len(poa_flags), 0) AS secondary_count,
    coalesce(true IN poa_flags, false) AS has_secondary_poa,
    CASE
        WHEN claim.invalid_reason IS NOT NULL THEN NULL
        WHEN claim.is_acute_hospital IS false AND getvariable('applies_hospital_type') THEN NULL
        WHEN claim.set_aside IS NULL OR claim.row_id IN (SELECT row_id FROM acute_claims WHERE set_aside IS NOT NULL)
            THEN coalesce(merged.stay_claim_id, claim.claim_id)
    END AS stay_claim_id
FROM window_claims AS claim
LEFT JOIN merged_claims AS merged USING (claim_id)
