-- One row per index stay with a result: each element's first usable value, the lower of two at one instant, and how
-- many results are of each usability.
-- reads: stay_observations
WITH ranked AS (
    SELECT
        *,
        if(usability = 'usable', element, NULL) AS used,
        -- Time and value as one number, which is much quicker to compare than a pair. No time comes last.
        CASE WHEN usability = 'usable' THEN
            coalesce(epoch_ms(observed_at) // 1000, 1::BIGINT << 35) * (1::HUGEINT << 90) + (value * 2 ** 62)::HUGEINT
        END AS place
    FROM stay_observations
)

SELECT
    claim_id,
    arg_min(value, place) FILTER (used = 'heart_rate') AS heart_rate,
    arg_min(value, place) FILTER (used = 'systolic_bp') AS systolic_bp,
    arg_min(value, place) FILTER (used = 'temperature') AS temperature,
    arg_min(value, place) FILTER (used = 'oxygen_saturation') AS oxygen_saturation,
    arg_min(value, place) FILTER (used = 'bicarbonate') AS bicarbonate,
    arg_min(value, place) FILTER (used = 'creatinine') AS creatinine,
    arg_min(value, place) FILTER (used = 'hematocrit') AS hematocrit,
    arg_min(value, place) FILTER (used = 'platelets') AS platelets,
    arg_min(value, place) FILTER (used = 'sodium') AS sodium,
    arg_min(value, place) FILTER (used = 'wbc') AS wbc,
    count(used) AS usable,
    count(used) FILTER (is_by_date) AS by_date,
    count(*) FILTER (usability = 'out_of_range') AS out_of_range,
    count(*) FILTER (usability = 'outside_window') AS outside_window,
    count(*) FILTER (usability = 'unreadable') AS unreadable
FROM ranked
GROUP BY claim_id
