-- One row per clinical result that belongs to an index stay, in the element's unit, with whether it may be used.
-- reads: linked_observations, hospital_units
WITH judged AS (
    SELECT
        *,
        NOT has_unit AND second_factor IS NOT NULL AND value * factor NOT BETWEEN valid_low AND valid_high AS is_second
    FROM linked_observations
    LEFT JOIN hospital_units USING (hospital_id, element)
),

converted AS (
    SELECT * REPLACE (
        value * CASE WHEN has_unit THEN 1 WHEN is_second THEN second_factor ELSE coalesce(factor, 1) END AS value,
        CASE WHEN is_second THEN second_unit WHEN NOT has_unit THEN coalesce(inferred_unit, unit) END AS inferred_unit
    )
    FROM judged
)

SELECT
    claim_id,
    element,
    value,
    has_unit,
    inferred_unit,
    observed_at,
    is_by_date,
    CASE
        WHEN NOT is_in_window THEN 'outside_window'
        WHEN value IS NULL THEN 'unreadable'
        WHEN value NOT BETWEEN valid_low AND valid_high THEN 'out_of_range'
        ELSE 'usable'
    END AS usability
FROM converted
