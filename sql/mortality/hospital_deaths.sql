-- One row per hospital and month of discharge: its stays, and the patients who died in hospital or after their last
-- discharge, within 30 days of admission. Excluded stays count too, as they show how deaths are recorded.
-- reads: stays
WITH judged AS (
    SELECT
        hospital_id,
        discharge_date,
        is_death(discharge_status) AS is_in_hospital,
        NOT has_died_in_hospital AND death_date BETWEEN discharge_date AND admission_date + 30 AS is_later,
        patient_id
    FROM stays
    WHERE (admission_date + 30 > $deaths_through::DATE) IS NOT true
)

SELECT
    hospital_id,
    date_trunc('month', discharge_date)::TIMESTAMP AS month,
    count(*) AS stays,
    count(DISTINCT patient_id) FILTER (is_in_hospital) AS in_hospital,
    count(DISTINCT patient_id) FILTER (is_later) AS after_discharge
FROM judged
GROUP BY 1, 2
