-- One row per hospital and clinical element: how many of its index stays have no usable value.
-- reads: clinical_values, cohort
WITH measured AS (
    SELECT hospital_id, count(*) AS volume, count(COLUMNS(clinical_values.* EXCLUDE (claim_id)))
    FROM cohort
    LEFT JOIN clinical_values USING (claim_id)
    GROUP BY hospital_id
)

SELECT hospital_id, element, volume, volume - known AS filled, (volume - known) / volume AS filled_share
FROM measured
UNPIVOT (known FOR element IN (COLUMNS(* EXCLUDE (hospital_id, volume))))
