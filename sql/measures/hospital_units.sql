-- One row per hospital and element with results that state no unit: the unit that makes most of its values usual
-- ones, and a second unit for the values that are impossible in the first, as after a change of laboratory.
-- A few high values are no evidence against the element's own unit, and one repeated filler is none for a second.
-- reads: linked_observations, possible_units
WITH stay_values AS MATERIALIZED (
    SELECT hospital_id, element, valid_low, valid_high, min(value) AS value
    FROM linked_observations
    WHERE NOT has_unit AND value > 0 AND element IN (SELECT element FROM possible_units)
    GROUP BY hospital_id, element, valid_low, valid_high, claim_id
),

readings AS NOT MATERIALIZED (
    SELECT *, value * factor BETWEEN usual_low AND usual_high AS is_usual
    FROM stay_values
    JOIN possible_units USING (element)
),

first_units AS (
    SELECT hospital_id, element, unit, factor, count(*) FILTER (is_usual) AS usual
    FROM readings
    GROUP BY hospital_id, element, unit, factor
    HAVING unit IS NULL OR (
        3 * usual >= count(*)
        AND (usual >= 10 OR NOT bool_or(is_usual AND value BETWEEN valid_low AND valid_high))
    )
    QUALIFY row_number() OVER (PARTITION BY hospital_id, element ORDER BY usual DESC, unit NULLS FIRST) = 1
),

second_units AS (
    SELECT hospital_id, element, readings.unit AS second_unit, readings.factor AS second_factor
    FROM readings
    JOIN first_units USING (hospital_id, element)
    WHERE value * first_units.factor NOT BETWEEN valid_low AND valid_high
    GROUP BY ALL
    HAVING count(DISTINCT value) FILTER (is_usual) >= 3 AND 2 * count(*) FILTER (is_usual) > count(*)
)

SELECT * EXCLUDE (usual)
FROM first_units
LEFT JOIN second_units USING (hospital_id, element)
