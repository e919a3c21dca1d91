-- One row per index stay with what the models adjust for, before risk groups and clinical values become terms.
-- reads: cohort, category_terms, clinical_values
SELECT cohort.*, category_terms.diagnosis, clinical_values.* EXCLUDE (claim_id)
FROM cohort
JOIN category_terms USING (division, diagnosis_category)
LEFT JOIN clinical_values USING (claim_id)
