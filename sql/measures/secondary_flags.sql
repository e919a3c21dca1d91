-- One row per claim with a secondary diagnosis that matters to the models.
-- A possible complication of care counts on an index stay only if it was present on admission (POA).
-- reads: claim_codes, diagnosis_flags
WITH secondary AS (
    SELECT row_id, icd_version, unnest(secondary_diagnoses) AS code, unnest(poa_flags) AS is_poa
    FROM claim_codes
),

relevant AS (
    FROM diagnosis_flags
    WHERE all_groups <> 0 OR is_unmapped
)

SELECT
    row_id,
    bit_or(all_groups) AS all_groups,
    bit_or(if(is_poa, all_groups, non_complication_groups)) AS index_groups,
    bool_or(is_unmapped) AS has_unmapped
FROM secondary
JOIN relevant USING (icd_version, code)
GROUP BY row_id
