-- One row per claim of a patient who has a claim in the mortality year, look-back and follow-up included.
WITH year_patients AS (
    SELECT patient_id
    FROM raw_claims
    WHERE discharge_date BETWEEN getvariable('year_start') AND getvariable('year_end')
)

SELECT *
FROM raw_claims
-- A claim without a patient is invalid, and is still accounted for in its year.
WHERE patient_id IS NULL OR patient_id IN (SELECT patient_id FROM year_patients)
