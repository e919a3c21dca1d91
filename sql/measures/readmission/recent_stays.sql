-- One row per stay of the candidates' patients that ends in the period or later, with its place in time.
-- reads: linked_stays, planned_stays
SELECT
    planned.* EXCLUDE (row_id),
    claim_id,
    patient_id,
    hospital_id,
    admission_date,
    admission_day,
    discharge_date,
    discharge_day,
    discharge_status,
    principal_diagnosis,
    has_ambiguous_claim,
    stay_order(admission_day, discharge_day, discharge_status) AS place
FROM linked_stays
JOIN planned_stays AS planned USING (row_id)
