-- One row per index stay of a hospital, with its predicted risk if a model saw it. The least expected deaths come first.
-- reads: cohort, stays, patient_risks, diagnosis_terms
SELECT
    cohort.claim_id,
    cohort.patient_id,
    cohort.hospital_id,
    cohort.admission_date,
    cohort.discharge_date,
    cohort.division,
    stay.principal_diagnosis,
    terms.label AS diagnosis_category,
    cohort.age,
    cohort.died,
    risks.risk,
    cohort.outcome
FROM cohort
JOIN stays AS stay USING (claim_id)
LEFT JOIN patient_risks AS risks USING (claim_id)
LEFT JOIN diagnosis_terms AS terms
    ON terms.division = cohort.division AND terms.diagnosis_category = cohort.diagnosis_category
WHERE cohort.hospital_id = $hospital_id
ORDER BY cohort.died DESC, risks.risk, cohort.claim_id
