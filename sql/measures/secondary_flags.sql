-- One row per claim with a secondary diagnosis that matters to the measure.
-- A possible complication of care counts on an index stay only if it was present on admission (POA).
WITH secondary AS (
    SELECT row_id, icd_version, unnest(secondary_diagnoses) AS code, poa_diagnoses
    FROM raw_claims
    WHERE invalid_reason IS NULL AND NOT is_duplicate
),

relevant AS (
    FROM diagnosis_flags
    WHERE all_groups <> 0 OR is_metastatic OR is_low_survival OR is_covid OR is_unmapped
)

SELECT
    row_id,
    bit_or(all_groups) AS all_groups,
    bit_or(
        CASE
            WHEN all_groups = non_complication_groups OR list_contains(poa_diagnoses, code) THEN all_groups
            ELSE non_complication_groups
        END
    ) AS index_groups,
    bool_or(is_unmapped) AS has_unmapped,
    bool_or(is_metastatic) AS has_metastatic,
    bool_or(if(is_low_survival, list_contains(poa_diagnoses, code), false)) AS has_low_survival,
    bool_or(if(is_covid, list_contains(poa_diagnoses, code), false)) AS has_covid
FROM secondary
JOIN relevant USING (icd_version, code)
GROUP BY row_id
