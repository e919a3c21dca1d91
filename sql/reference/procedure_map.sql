-- One row per procedure code seen: its CCS category and, if it is a major procedure, its division.
-- There is no fallback to a parent: a later character can turn an operation into a biopsy.
SELECT
    icd_version,
    code,
    ccs,
    coalesce(mapped_by, 'unmapped') AS mapped_by,
    division,
    tie_rank
FROM seen_procedures
LEFT JOIN procedure_ccs USING (icd_version, code)
LEFT JOIN hwm_procedure_ccs USING (ccs);
