-- One row per calendar year of enrolment of a patient with a claim in the year.
SELECT *, year AS calendar_year
FROM raw_enrolment
SEMI JOIN claims USING (patient_id)
