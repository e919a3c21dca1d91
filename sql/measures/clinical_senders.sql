-- One row per hospital and element: whether the hospital sends clinical values, which is for half of its index stays
-- or more, and whether it has this element for a quarter of those. Laboratory tests are not run on everyone.
-- reads: cohort, clinical_values, clinical_completeness
WITH hospitals AS (
    SELECT hospital_id, count(*) AS measured FROM cohort SEMI JOIN clinical_values USING (claim_id) GROUP BY 1
)

SELECT
    hospital_id,
    element,
    2 * coalesce(measured, 0) >= volume AS sends_values,
    sends_values AND 4 * (volume - filled) >= measured AS sends_element
FROM clinical_completeness
LEFT JOIN hospitals USING (hospital_id)
