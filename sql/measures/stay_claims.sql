-- One row per identifier by which a clinical result may name an index stay, or a stay whose identifier is shared.
-- reads: cohort, stays, merged_claims
WITH members AS (
    SELECT coalesce(merged.claim_id, stay.claim_id) AS member_claim_id, stay.*
    FROM stays AS stay
    LEFT JOIN merged_claims AS merged ON merged.stay_claim_id = stay.claim_id

    UNION ALL

    SELECT unnest(former_claim_ids), * FROM stays WHERE former_claim_ids IS NOT NULL
)

SELECT
    claim_id, patient_id, hospital_id, admission_date, admitted_at, discharge_date,
    delivered_id(member_claim_id, patient_id) AS named_id,
    named_id <> member_claim_id AS is_shared
FROM members
WHERE is_shared OR claim_id IN (SELECT claim_id FROM cohort)
