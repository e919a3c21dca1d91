-- One row per standing claim of the year, with its patient's dates if they died.
-- reads: standing_claims, patients
SELECT
    claim.hospital_id,
    claim.admission_date,
    claim.discharge_date,
    claim.discharge_status IS NOT DISTINCT FROM '20' AS died_in_hospital,
    patient.birth_date,
    patient.death_date
FROM standing_claims AS claim
LEFT JOIN (FROM patients WHERE death_date IS NOT NULL) AS patient USING (patient_id)
WHERE claim.discharge_date BETWEEN getvariable('year_start') AND getvariable('year_end')
