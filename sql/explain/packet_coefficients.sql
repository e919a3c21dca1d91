-- One row per term, in both models. A term that a model leaves out counts 0.
-- reads: model_terms, coefficients, patient_coefficients
SELECT
    division,
    covariate,
    level,
    role,
    if(division IN (SELECT division FROM coefficients), coalesce(hierarchical.estimate, 0), NULL) AS estimate,
    hierarchical.std_error,
    coalesce(patient.estimate, 0) AS patient_estimate
FROM model_terms
LEFT JOIN coefficients AS hierarchical USING (division, term)
LEFT JOIN patient_coefficients AS patient USING (division, term)
