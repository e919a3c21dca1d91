-- One row per index stay with a usable result: each element's first value, the lower of two at one instant.
-- reads: stay_observations
WITH ranked AS (
    SELECT claim_id, element, {'observed_at': observed_at, 'value': value} AS result
    FROM stay_observations
    WHERE usability = 'usable'
)

SELECT
    claim_id,
    (min(result) FILTER (element = 'heart_rate')).value AS heart_rate,
    (min(result) FILTER (element = 'systolic_bp')).value AS systolic_bp,
    (min(result) FILTER (element = 'temperature')).value AS temperature,
    (min(result) FILTER (element = 'oxygen_saturation')).value AS oxygen_saturation,
    (min(result) FILTER (element = 'bicarbonate')).value AS bicarbonate,
    (min(result) FILTER (element = 'creatinine')).value AS creatinine,
    (min(result) FILTER (element = 'hematocrit')).value AS hematocrit,
    (min(result) FILTER (element = 'platelets')).value AS platelets,
    (min(result) FILTER (element = 'sodium')).value AS sodium,
    (min(result) FILTER (element = 'wbc')).value AS wbc
FROM ranked
GROUP BY claim_id
