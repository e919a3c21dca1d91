-- One row per patient with a claim in the year.
FROM raw_patients
SEMI JOIN claims USING (patient_id)
