-- One row per county and age group: months and stays in Medicare Advantage plans, and in fee-for-service.
-- reads: raw_claims, enrollees, raw_patients
WITH stays AS (
    SELECT
        patient_id,
        count(*) FILTER (is_in_months(discharge_date, part_a_months, part_a_count)) AS stays,
        count(*) FILTER (is_in_months(discharge_date, service_months, service_count)) AS service_stays
    FROM raw_claims
    JOIN enrollees USING (patient_id)
    WHERE invalid_reason IS NULL AND set_aside IS NULL AND is_acute_hospital IS NOT false
    GROUP BY patient_id
)

SELECT
    stated AS county,
    age_group_of(age_on(birth_date, make_date(getvariable('year'), 7, 1))) AS age_group,
    sum(part_a_count - service_count) AS plan_months,
    sum(service_count) AS service_months,
    coalesce(sum(stays - service_stays), 0) AS plan_stays,
    coalesce(sum(service_stays), 0) AS service_stays
FROM enrollees
JOIN raw_patients USING (patient_id)
LEFT JOIN stays USING (patient_id)
WHERE stated IS NOT NULL AND birth_date IS NOT NULL
GROUP BY ALL
ORDER BY ALL
