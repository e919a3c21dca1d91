-- One row per patient, so that a join never multiplies stays. Blanks are ignored, and a correction comes first.
-- reads: parsed_patients, deaths
WITH patients AS (
    SELECT
        patient_id,
        -- That day is both a real date of birth and a filler, so any other date comes first.
        coalesce(min(nullif(birth_date, DATE '1900-01-01')), min(birth_date)) AS birth_date,
        min(sex) AS sex,
        min(race) AS race
    FROM parsed_patients
    WHERE patient_id IS NOT NULL
    GROUP BY patient_id
),

corrected AS (
    SELECT
        patient_id,
        arg_min(birth_date, (-precedence, birth_date)) AS birth_date,
        arg_min(sex, (-precedence, sex)) AS sex,
        arg_min(race, (-precedence, race)) AS race
    FROM parsed_patients
    WHERE precedence > 0
    GROUP BY patient_id
)

SELECT
    patient_id,
    coalesce(corrected.birth_date, patients.birth_date) AS birth_date,
    deaths.death_date,
    deaths.latest_death_date,
    coalesce(deaths.is_dead, false) AS is_dead,
    coalesce(deaths.is_death_unverified, false) AS is_death_unverified,
    coalesce(deaths.has_death_conflict, false) AS has_death_conflict,
    coalesce(corrected.sex, patients.sex) AS sex,
    coalesce(corrected.race, patients.race) AS race
FROM patients
LEFT JOIN corrected USING (patient_id)
LEFT JOIN deaths USING (patient_id)
