-- One row per diagnosis code seen: its CCS category, risk groups and exclusion lists.
-- A code is in a risk group through one of its condition categories (CCs). A code with no CC at all
-- may stand in for a CC that the public map lacks, by its CCS category or its prefix; status codes never do.
WITH mapped_conditions AS (
    SELECT icd_version, code, unnest(condition_categories) AS cc
    FROM diagnosis_categories
),

standin_conditions AS (
    SELECT icd_version, code, cc
    FROM diagnosis_categories
    CROSS JOIN hwm_condition_categories
    WHERE $uses_standins
        AND len(condition_categories) = 0
        AND NOT starts_with(code, CASE icd_version WHEN 9 THEN 'V' ELSE 'Z' END)
        AND (
            list_contains(standin_dx_ccs, ccs)
            OR len(list_filter(
                CASE icd_version WHEN 9 THEN standin_icd9_prefixes ELSE standin_icd10_prefixes END,
                lambda prefix: starts_with(code, prefix)
            )) > 0
        )
        -- An exception that opens with a digit or V is ICD-9; any other is ICD-10.
        AND len(list_filter(
            standin_except_prefixes,
            lambda prefix: starts_with(code, prefix) AND regexp_matches(prefix, '^[0-9V]') = (icd_version = 9)
        )) = 0
),

code_groups AS (
    SELECT
        icd_version,
        code,
        list(DISTINCT "group") AS risk_groups,
        list(DISTINCT "group") FILTER (NOT possible_complication) AS non_complication_groups
    FROM (FROM mapped_conditions UNION ALL FROM standin_conditions)
    JOIN hwm_condition_categories USING (cc)
    GROUP BY icd_version, code
),

code_lists AS (
    SELECT icd_version, code, list(DISTINCT "list") AS lists
    FROM seen_diagnoses
    JOIN hwm_icd_lists USING (icd_version)
    WHERE starts_with(code, prefix)
    GROUP BY icd_version, code
)

SELECT
    icd_version,
    code,
    ccs,
    mapped_by,
    list_sort(coalesce(risk_groups, [])) AS risk_groups,
    list_sort(coalesce(non_complication_groups, [])) AS non_complication_groups,
    list_sort(coalesce(lists, [])) AS lists
FROM diagnosis_categories
LEFT JOIN code_groups USING (icd_version, code)
LEFT JOIN code_lists USING (icd_version, code);
