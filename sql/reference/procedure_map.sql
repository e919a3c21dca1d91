-- One row per procedure code seen: its CCS category and, if it is a major procedure, its division.
-- A procedure is major by its whole category, or as a single code. A single code goes to its category's division.
-- If the category has none, a user's single code goes to surgical_other, and a shipped one leaves with its category.
-- There is no fallback to a parent: a later character can turn an operation into a biopsy.
-- reads: seen_procedures, procedure_ccs, hwm_procedure_ccs, major_procedures
WITH procedures AS (
    SELECT
        icd_version,
        code,
        ccs,
        coalesce(procedure_ccs.mapped_by, 'unmapped') AS mapped_by,
        division,
        tie_rank,
        if(icd_version = 9, is_major_icd9, is_major_icd10)
            OR (major_procedures.code IS NOT NULL AND (division IS NOT NULL OR $has_own_codes)) AS is_major
    FROM seen_procedures
    LEFT JOIN procedure_ccs USING (icd_version, code)
    LEFT JOIN hwm_procedure_ccs USING (ccs)
    LEFT JOIN major_procedures USING (icd_version, code)
),

other AS (
    SELECT coalesce(max(tie_rank) FILTER (division = 'surgical_other'), max(tie_rank) + 1) AS tie_rank
    FROM hwm_procedure_ccs
)

SELECT
    icd_version,
    code,
    ccs,
    mapped_by,
    if(is_major, coalesce(division, 'surgical_other'), NULL) AS division,
    if(is_major, coalesce(procedures.tie_rank, other.tie_rank), NULL) AS tie_rank
FROM procedures
CROSS JOIN other;
