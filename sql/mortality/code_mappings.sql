-- One row per code on the year's claims, with its category and how that was found.
SELECT 'diagnosis' AS kind, icd_version, code, ccs, mapped_by, uses
FROM seen_diagnoses
JOIN diagnosis_map USING (icd_version, code)
WHERE uses > 0

UNION ALL

SELECT 'procedure' AS kind, icd_version, code, ccs, mapped_by, uses
FROM seen_procedures
JOIN procedure_map USING (icd_version, code)
WHERE uses > 0
