-- One row per stay of the candidates' patients that ends in the period or later, with its place among them.
-- reads: linked_stays, planned_stays
SELECT
    planned.*,
    patient_id,
    hospital_id,
    admission_date,
    admission_day,
    discharge_date,
    discharge_day,
    discharge_status,
    death_date,
    principal_diagnosis,
    has_ambiguous_claim,
    row_number() OVER (
        PARTITION BY patient_id ORDER BY stay_order(admission_day, discharge_day, discharge_status), claim_id
    ) AS place
FROM linked_stays
JOIN planned_stays AS planned USING (claim_id)
