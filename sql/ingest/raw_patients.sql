-- One row per patient, so that a join never multiplies stays.
-- Of several dates of death, a verified one counts, and otherwise the earliest. Blanks are ignored.
SELECT
    patient_id,
    min(birth_date) AS birth_date,
    coalesce(min(CASE WHEN is_death_verified THEN death_date END), min(death_date)) AS death_date,
    coalesce(min(death_date) <> max(death_date), false) AS has_death_conflict,
    min(sex) AS sex,
    min(race) AS race
FROM parsed_patients
WHERE patient_id IS NOT NULL
GROUP BY patient_id
