-- One row per claim that the measure takes in, as its version that counts: what the hospital sent, and what became of it.
-- reads: claim_dispositions, linked_claims, linked_stays, cohort, clinical_values
SELECT
    fate.hospital_id,
    delivered_id(fate.claim_id, fate.patient_id) AS claim_id,
    fate.patient_id,
    fate.disposition,
    cohort.died,
    [claim.admission_date, claim.discharge_date] AS dates,
    claim.discharge_status,
    claim.principal_diagnosis,
    [claim.age, stay.sex] AS age_and_sex,
    md5_number(concat_ws('|', stay.secondary_diagnoses, stay.poa_flags, stay.procedures, stay.procedure_dates,
        stay.admission_type, stay.admission_source, stay.point_of_origin, stay.extra))::VARCHAR AS other_fields,
    cohort.risk_groups,
    if(cohort.claim_id IS NULL, NULL, md5(measured::VARCHAR)) AS clinical_values
FROM claim_dispositions AS fate
JOIN linked_claims AS claim USING (source_file, source_row)
LEFT JOIN linked_stays AS stay ON stay.claim_id = claim.stay_claim_id
LEFT JOIN cohort ON cohort.claim_id = fate.claim_id AND fate.disposition = 'included'
LEFT JOIN clinical_values AS measured ON measured.claim_id = cohort.claim_id
WHERE fate.hospital_id IS NOT NULL
QUALIFY row_number() OVER (
    PARTITION BY fate.hospital_id, delivered_id(fate.claim_id, fate.patient_id), fate.patient_id
    ORDER BY claim.set_aside IS NOT NULL, fate.disposition, dates, claim.discharge_status, claim.principal_diagnosis
) = 1
