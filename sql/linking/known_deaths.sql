-- One row per patient of the year who died, by a date, a flag or a discharge status.
-- A death in hospital that no later claim contradicts dates a death that has no date. An unverified date gives way to
-- it if it is earlier, since CMS knows only the month of such a death, and writes its last day.
-- reads: window_claims, patients
WITH standing AS NOT MATERIALIZED (
    FROM window_claims WHERE invalid_reason IS NULL AND set_aside IS NULL
),

dead AS (
    SELECT patient_id FROM patients WHERE is_dead
    UNION
    SELECT patient_id FROM standing WHERE is_death(discharge_status)
),

seen AS (
    SELECT
        patient_id,
        max(discharge_date) AS last_seen_date,
        max(discharge_date) FILTER (is_death(discharge_status)) AS hospital_death_date
    FROM standing
    SEMI JOIN dead USING (patient_id)
    GROUP BY patient_id
),

judged AS (
    SELECT
        *,
        coalesce((death_date IS NULL OR is_death_unverified) AND hospital_death_date = last_seen_date, false) AS gives_way
    FROM dead
    LEFT JOIN patients USING (patient_id)
    LEFT JOIN seen USING (patient_id)
)

SELECT
    patient_id,
    if(gives_way, least(death_date, hospital_death_date), death_date) AS death_date,
    if(gives_way, least(latest_death_date, hospital_death_date), latest_death_date) AS latest_death_date,
    is_death_unverified AND NOT gives_way AND death_date = last_day(death_date) AS has_death_month_only,
    gives_way AND judged.death_date IS NULL AS is_dated_by_discharge,
    last_seen_date
FROM judged
WHERE is_dead OR (gives_way AND $has_later_deaths)
