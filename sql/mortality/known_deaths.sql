-- One row per patient of the year who died, by a date or a flag.
-- CMS knows only the month of an unverified death, and writes its last day. So such a date gives way to an earlier
-- death in hospital, unless a later claim contradicts that.
-- reads: claims, patients
WITH seen AS (
    SELECT
        patient_id,
        max(discharge_date) AS last_seen_date,
        max(discharge_date) FILTER (is_death(discharge_status)) AS hospital_death_date
    FROM claims
    SEMI JOIN (FROM patients WHERE is_dead AND (death_date IS NULL OR is_death_unverified)) USING (patient_id)
    WHERE invalid_reason IS NULL AND set_aside IS NULL
    GROUP BY patient_id
),

judged AS (
    SELECT *, coalesce(is_death_unverified AND hospital_death_date = last_seen_date, false) AS gives_way
    FROM patients
    LEFT JOIN seen USING (patient_id)
    WHERE is_dead
)

SELECT
    patient_id,
    if(gives_way, least(death_date, hospital_death_date), death_date) AS death_date,
    if(gives_way, least(latest_death_date, hospital_death_date), latest_death_date) AS latest_death_date,
    is_death_unverified AND NOT gives_way AND death_date = last_day(death_date) AS has_death_month_only,
    last_seen_date
FROM judged
