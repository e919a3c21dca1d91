-- One row per diagnosis code in the window and ICD version that it may be of.
-- reads: claimed_diagnoses
SELECT DISTINCT icd_version, code
FROM claimed_diagnoses
CROSS JOIN (VALUES (9), (10)) AS versions (icd_version)
WHERE icd_version = coalesce(diagnosis_version(code), icd_version)
