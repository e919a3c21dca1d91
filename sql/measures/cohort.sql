-- One row per index stay. The outcome is death 0 to 30 days after admission, in any place; where the files
-- hold no deaths after discharge, it is death in hospital, at the first hospital or after a transfer.
SELECT
    *,
    coalesce(CAST(principal_ccs AS VARCHAR), 'unmapped') AS diagnosis_category,
    CASE
        WHEN $outcome = 'in_hospital' THEN has_died_in_hospital
        ELSE coalesce(death_date - admission_date BETWEEN 0 AND 30, false)
    END AS died,
    $outcome AS outcome
FROM stays
WHERE claim_id IN (SELECT claim_id FROM claim_dispositions WHERE disposition = 'included')
