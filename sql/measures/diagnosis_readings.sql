-- One row per diagnosis code and ICD version of its claims, with its meaning in the version that it is of.
-- A code whose form fits both is of its claim's version, unless only the other lists it.
-- reads: claimed_diagnoses, diagnosis_map
FROM claimed_diagnoses
JOIN diagnosis_map USING (code)
QUALIFY row_number() OVER (
    PARTITION BY claim_version, code ORDER BY mapped_by IN ('parent', 'unmapped'), icd_version <> claim_version
) = 1
