-- One row per term that a hospital's stays use, in both models. A term that a model leaves out counts 0.
-- The other diagnoses' terms are not needed, and could rest on a few patients of other hospitals.
-- reads: risk_factors, model_terms, coefficients, patient_coefficients
WITH used AS (
    SELECT DISTINCT division, diagnosis FROM risk_factors WHERE hospital_id = $hospital_id
),

terms AS (
    SELECT division, term, covariate, level, role FROM model_terms
    WHERE division IN (SELECT division FROM used) AND level IS NULL

    UNION ALL

    SELECT used.division, known.term, 'diagnosis', used.diagnosis, coalesce(known.role, 'unseen')
    FROM used
    LEFT JOIN model_terms AS known ON known.division = used.division AND known.level = used.diagnosis
    WHERE used.division IN (SELECT division FROM model_terms) AND list_contains($covariates, 'diagnosis')
)

SELECT
    division,
    covariate,
    level,
    role,
    if(division IN (SELECT division FROM coefficients), coalesce(hierarchical.estimate, 0), NULL) AS estimate,
    hierarchical.std_error,
    coalesce(patient.estimate, 0) AS patient_estimate
FROM terms
LEFT JOIN coefficients AS hierarchical USING (division, term)
LEFT JOIN patient_coefficients AS patient USING (division, term)
ORDER BY division, list_position($covariates, covariate) NULLS FIRST, level
