-- One row per index stay of some hospitals, with its risks. The least expected deaths come first.
-- A date of death is given only within the follow-up, or for a death in hospital within $days days of admission.
-- reads: cohort, stays, patient_risks, diagnosis_terms, division_smrs
SELECT
    claim_id,
    cohort.hospital_id,
    delivered_id(claim_id, cohort.patient_id) AS delivered_id,
    cohort.patient_id,
    cohort.admission_date,
    cohort.discharge_date,
    cohort.division,
    cohort.died,
    if(
        cohort.died = 1 AND (cohort.outcome <> 'in_hospital' OR stay.death_date <= cohort.admission_date + $days::INTEGER),
        stay.death_date,
        NULL
    ) AS death_date,
    stay.principal_diagnosis,
    terms.label AS diagnosis_label,
    risks.linear_predictor,
    1 / (1 + exp(-risks.linear_predictor)) AS expected_risk,
    1 / (1 + exp(-risks.linear_predictor - smrs.effect)) AS predicted_risk,
    risks.risk AS patient_risk
FROM cohort
JOIN stays AS stay USING (claim_id)
LEFT JOIN patient_risks AS risks USING (claim_id)
LEFT JOIN diagnosis_terms AS terms
    ON terms.division = cohort.division AND terms.diagnosis_category = cohort.diagnosis_category
LEFT JOIN division_smrs AS smrs ON smrs.division = cohort.division AND smrs.hospital_id = cohort.hospital_id
WHERE cohort.hospital_id IN (SELECT unnest($hospitals))
ORDER BY cohort.died DESC, risks.risk, claim_id
