-- One row per claim of a hospital that is not an index stay. Any other claim that it names is the hospital's own.
-- reads: claim_dispositions, claims, stays, merged_claims, cohort_flow
WITH own AS (
    FROM claim_dispositions WHERE hospital_id = $hospital_id
),

drawn AS (
    SELECT patient_id, min(claim_id) AS claim_id
    FROM own
    WHERE disposition IN ('included', 'rare_diagnosis')
    GROUP BY patient_id
)

SELECT
    -- A year that the first release published lacks set_aside_by.
    claim.* REPLACE (delivered_id(claim.claim_id, claim.patient_id) AS claim_id),
    own.disposition,
    flow.description,
    stay.age AS stay_age,
    delivered_id(merged.stay_claim_id, own.patient_id) AS stay_claim_id,
    delivered_id(drawn.claim_id, own.patient_id) AS drawn_claim_id
FROM own
JOIN claims AS claim USING (source_file, source_row)
JOIN cohort_flow AS flow USING (disposition)
LEFT JOIN stays AS stay ON stay.claim_id = own.claim_id AND stay.hospital_id = own.hospital_id
LEFT JOIN merged_claims AS merged ON merged.claim_id = own.claim_id AND merged.stay_claim_id IN (SELECT claim_id FROM own)
LEFT JOIN drawn ON drawn.patient_id = own.patient_id
WHERE own.disposition <> 'included'
ORDER BY flow.position, claim.discharge_date, own.claim_id, source_file, source_row
