-- One row per hospital and fate of its claims: how many had the outcome, did not, or are unknown.
-- A fate is a disposition, with an unknown age and an unreadable diagnosis apart from the rest of their rules.
-- Stays that the files do not follow to the end leave at every hospital alike, and are not counted.
-- reads: claim_dispositions, claims, stays, patients
WITH judged AS (
    SELECT
        claim.hospital_id,
        CASE
            WHEN disposition = 'age' AND stay.age IS NULL THEN 'unknown_age'
            WHEN disposition IN ('rare_diagnosis', 'unlisted_diagnosis') AND stay.principal_ccs IS NULL
                THEN 'unmapped_diagnosis'
            ELSE disposition
        END AS fate,
        CASE
            WHEN disposition NOT IN ('vital_status', 'ambiguous_version', 'unknown_readmission', 'unlinked')
                THEN claim_outcome(claim, stay, patient)
        END AS has_died
    FROM claim_dispositions AS disposed
    JOIN claims AS claim USING (source_file, source_row)
    LEFT JOIN stays AS stay ON stay.claim_id = claim.claim_id AND disposition <> 'invalid'
    LEFT JOIN patients AS patient ON patient.patient_id = claim.patient_id
    WHERE disposition NOT IN ('voided', 'replaced', 'duplicate', 'merged', 'hospital_type', 'excluded_hospital')
        AND disposition <> 'unfollowed'
        AND claim.hospital_id IS NOT NULL
        AND (claim.is_acute_hospital IS NOT false OR NOT getvariable('applies_hospital_type'))
        AND NOT claim.is_duplicate
        AND NOT is_unfollowed(claim.admission_date)
)

SELECT
    hospital_id,
    fate,
    count(*) FILTER (has_died) AS died,
    count(*) FILTER (NOT has_died) AS survived,
    count(*) FILTER (has_died IS NULL) AS unknown
FROM judged
GROUP BY ALL
