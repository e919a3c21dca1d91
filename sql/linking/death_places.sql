-- One row: the year's patients who died in a hospital, and those who died after their last discharge.
-- A death long after the last of all claims says nothing, as it may end a stay that was not delivered.
-- reads: window_claims, deaths
WITH dead AS (
    SELECT
        any_value(death_date) AS death_date,
        max(discharge_date) AS last_seen_date,
        bool_or(is_death(discharge_status)) AS has_death_status
    FROM window_claims
    JOIN deaths USING (patient_id)
    WHERE death_date IS NOT NULL AND invalid_reason IS NULL AND set_aside IS NULL
    GROUP BY patient_id
)

SELECT
    count(*) FILTER (has_death_status OR death_date = last_seen_date),
    count(*) FILTER (
        NOT has_death_status
        AND death_date > last_seen_date
        AND death_date <= greatest(last_seen_date + 30, (SELECT max(discharge_date) FROM window_claims))
    )
FROM dead
