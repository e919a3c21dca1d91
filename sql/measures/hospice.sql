-- One row per hospice span of a patient with a claim in the year.
SELECT DISTINCT patient_id, start_date, end_date
FROM raw_hospice
SEMI JOIN claims USING (patient_id)
