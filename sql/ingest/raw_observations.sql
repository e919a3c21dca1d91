-- One row per result of one of the 10 elements, in the element's unit; NULL where the unit is unknown.
-- Without a unit, only values that no living patient has in the element's own unit are converted.
-- reads: parsed_clinical, result_meanings
SELECT
    result.claim_id,
    result.patient_id,
    meaning.element,
    meaning.unit IS NOT NULL AS has_unit,
    CASE
        WHEN has_unit THEN NULL
        WHEN meaning.element = 'temperature' AND result.value < 50 THEN '°C'
        WHEN meaning.element IN ('hematocrit', 'oxygen_saturation') AND result.value <= 1 THEN 'fractions'
    END AS inferred_unit,
    CASE inferred_unit
        WHEN '°C' THEN result.value * 1.8 + 32
        WHEN 'fractions' THEN result.value * 100
        ELSE result.value * meaning.factor + meaning.shift
    END AS value,
    result.observed_at,
    result.has_time,
    result.admitted_at
FROM parsed_clinical AS result
JOIN result_meanings AS meaning ON meaning.code = result.code AND meaning.unit IS NOT DISTINCT FROM result.unit
