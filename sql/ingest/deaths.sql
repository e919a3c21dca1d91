-- One row per patient of whom some row says that they died, with the dates that stand.
-- Each rule removes dates from those that the rules before it left: a verified date beats the others, unless they
-- correct it; then the later processing date, [input] corrections, and the later enrolment year.
-- reads: parsed_patients
WITH stated AS MATERIALIZED (
    SELECT DISTINCT
        patient_id, death_date, is_death_verified, processed_date, precedence, year, start_date,
        coalesce(year, year(coalesce(end_date, start_date))) AS enrolment_year,
        file_verifies_deaths AND NOT is_death_verified AS is_unverified
    FROM parsed_patients
    WHERE patient_id IS NOT NULL AND (death_date IS NOT NULL OR is_dead)
),

blanks AS (
    SELECT patient_id, is_dead, processed_date, precedence, year, start_date, end_date, file_holds_claims
    FROM parsed_patients
    WHERE death_date IS NULL AND is_dead IS NOT true AND (file_has_deaths OR NOT is_dead)
),

-- A blank says nothing, unless it corrects the same record or one of a time that holds the death.
denials AS (
    SELECT
        stated,
        NOT blank.file_holds_claims AND blank.year IS NOT DISTINCT FROM stated.year
            AND blank.start_date IS NOT DISTINCT FROM stated.start_date AS is_same_record,
        CASE
            WHEN is_same_record AND blank.processed_date <> stated.processed_date
                THEN blank.processed_date > stated.processed_date
            ELSE blank.precedence > stated.precedence
        END AS is_later
    FROM blanks AS blank
    JOIN stated USING (patient_id)
    WHERE (stated.death_date IS NOT NULL OR NOT blank.is_dead)
        AND (is_same_record OR (
            blank.year < coalesce(year(stated.death_date), stated.year)
            OR blank.end_date < coalesce(stated.death_date, stated.start_date)
        ) IS NOT true)
),

undenied AS MATERIALIZED (
    FROM stated
    EXCEPT
    SELECT stated.* FROM denials WHERE is_later
),

by_verification AS (
    FROM undenied
    WHERE death_date IS NOT NULL
    QUALIFY is_death_verified
        OR (precedence <= max(precedence) FILTER (is_death_verified) OVER (PARTITION BY patient_id)) IS NOT true
),

by_date AS (
    FROM by_verification
    QUALIFY (processed_date < max(processed_date) OVER (PARTITION BY patient_id)) IS NOT true
),

by_file AS (
    FROM by_date
    QUALIFY precedence = max(precedence) OVER (PARTITION BY patient_id)
),

by_year AS (
    FROM by_file
    QUALIFY (enrolment_year < max(enrolment_year) OVER (PARTITION BY patient_id)) IS NOT true
),

dates AS (
    SELECT
        patient_id,
        min(death_date) AS death_date,
        max(death_date) AS latest_death_date,
        bool_and(is_unverified) AS is_death_unverified
    FROM by_year
    GROUP BY patient_id
),

everyone AS (
    SELECT patient_id, min(death_date) <> max(death_date) AS has_several_dates
    FROM stated
    GROUP BY patient_id
)

SELECT
    patient_id,
    dates.* EXCLUDE (patient_id),
    patient_id IN (SELECT patient_id FROM undenied) AS is_dead,
    has_several_dates OR patient_id IN (SELECT stated.patient_id FROM denials WHERE is_later OR is_same_record)
        AS has_death_conflict
FROM everyone
LEFT JOIN dates USING (patient_id)
