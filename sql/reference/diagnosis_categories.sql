-- One row per diagnosis code seen, with its CCS category and its condition categories (CCs).
-- A code that the CCS map lacks goes by its nearest parent: the longest prefix, of three or more
-- characters, that it shares with mapped codes. It takes their CCS category if they have only one.
-- If the CC map lacks it too, it takes the CCs that all known codes under its nearest parent have.
-- reads: diagnosis_cc, diagnosis_ccs, seen_diagnoses
WITH code_conditions AS (
    SELECT icd_version, code, list(cc ORDER BY cc) AS condition_categories
    FROM diagnosis_cc
    GROUP BY ALL
),

known_codes AS (
    SELECT icd_version, code, ccs, mapped_by, coalesce(condition_categories, []) AS condition_categories
    FROM diagnosis_ccs
    FULL JOIN code_conditions USING (icd_version, code)
),

-- Relatives begin with the same three characters, and share `depth` characters in all.
relatives AS (
    SELECT
        orphan.icd_version,
        orphan.code,
        relative.ccs,
        relative.condition_categories,
        list_max(list_filter(
            [3, 4, 5, 6, 7], lambda width: left(orphan.code, width) = left(relative.code, width)
        )) AS depth
    FROM (FROM seen_diagnoses ANTI JOIN diagnosis_ccs USING (icd_version, code)) AS orphan
    JOIN known_codes AS relative
        ON relative.icd_version = orphan.icd_version AND left(relative.code, 3) = left(orphan.code, 3)
),

parent_ccs AS (
    SELECT icd_version, code, min(ccs) AS ccs
    FROM (
        FROM relatives
        WHERE ccs IS NOT NULL
        QUALIFY depth = max(depth) OVER (PARTITION BY icd_version, code)
    )
    GROUP BY icd_version, code
    HAVING min(ccs) = max(ccs)
),

parent_conditions AS (
    SELECT
        icd_version,
        code,
        list_reduce(
            list(DISTINCT condition_categories), lambda shared, next: list_intersect(shared, next)
        ) AS condition_categories
    FROM (FROM relatives QUALIFY depth = max(depth) OVER (PARTITION BY icd_version, code))
    GROUP BY icd_version, code
)

SELECT
    icd_version,
    code,
    coalesce(known_codes.ccs, parent_ccs.ccs) AS ccs,
    CASE
        WHEN known_codes.ccs IS NOT NULL THEN known_codes.mapped_by
        WHEN parent_ccs.ccs IS NOT NULL THEN 'parent'
        ELSE 'unmapped'
    END AS mapped_by,
    coalesce(known_codes.condition_categories, parent_conditions.condition_categories, []) AS condition_categories
FROM seen_diagnoses
LEFT JOIN known_codes USING (icd_version, code)
LEFT JOIN parent_ccs USING (icd_version, code)
LEFT JOIN parent_conditions USING (icd_version, code);
