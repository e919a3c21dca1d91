-- One row per raw claim discharged in the mortality year, with the first rule that removes it.
WITH drawn AS (
    SELECT claim_id, common_categories.division IS NOT NULL AS is_common
    FROM drawn_stays
    LEFT JOIN common_categories USING (division, diagnosis_category)
),

excluded AS (
    SELECT claim_id, exclusion FROM stay_exclusions WHERE exclusion IS NOT NULL
)

SELECT
    claim.*,
    CASE
        WHEN claim.set_aside IN ('voided', 'replaced') THEN claim.set_aside
        WHEN claim.invalid_reason IS NOT NULL THEN 'invalid'
        WHEN claim.set_aside IS NOT NULL THEN claim.set_aside
        WHEN $applies_hospital_type AND claim.is_acute_hospital IS false THEN 'hospital_type'
        WHEN merged.stay_claim_id <> claim.claim_id THEN 'merged'
        WHEN excluded.exclusion IS NOT NULL THEN excluded.exclusion
        WHEN drawn.claim_id IS NULL THEN 'not_selected'
        WHEN NOT drawn.is_common THEN 'rare_diagnosis'
        ELSE 'included'
    END AS disposition
FROM claims AS claim
LEFT JOIN merged_claims AS merged USING (claim_id)
LEFT JOIN excluded USING (claim_id)
LEFT JOIN drawn USING (claim_id)
WHERE claim.discharge_date BETWEEN $year_start AND $year_end
