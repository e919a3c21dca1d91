-- One row per diagnosis code seen: its CCS category and risk groups.
-- A code is in a risk group through one of its condition categories (CCs). It counts there without a
-- present-on-admission (POA) flag if that CC is no possible complication, or if the code is exempt from the flag.
-- reads: poa_exempt, diagnosis_categories, hwm_condition_categories
WITH conditions AS (
    SELECT icd_version, code, unnest(condition_categories) AS cc, poa_exempt.code IS NOT NULL AS is_exempt
    FROM diagnosis_categories
    LEFT JOIN poa_exempt USING (icd_version, code)
),

code_groups AS (
    SELECT
        icd_version,
        code,
        list(DISTINCT "group") AS risk_groups,
        list(DISTINCT "group") FILTER (is_exempt OR NOT possible_complication) AS non_complication_groups
    FROM conditions
    JOIN hwm_condition_categories USING (cc)
    GROUP BY icd_version, code
)

SELECT
    icd_version,
    code,
    ccs,
    mapped_by,
    list_sort(coalesce(risk_groups, [])) AS risk_groups,
    list_sort(coalesce(non_complication_groups, [])) AS non_complication_groups
FROM diagnosis_categories
LEFT JOIN code_groups USING (icd_version, code);
