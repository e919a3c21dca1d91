-- One row per hospital and month of discharge: its stays, and the patients who died in hospital or after their last
-- discharge, within 30 days of admission. Excluded stays count too, as they show how deaths are recorded.
-- `undated` counts the deaths in hospital for which the patients' files give no date.
-- reads: stays, patients
WITH judged AS (
    SELECT
        hospital_id,
        discharge_date,
        is_death(discharge_status) AS is_in_hospital,
        NOT has_died_in_hospital AND stays.death_date BETWEEN discharge_date AND admission_date + 30 AS is_later,
        patients.death_date IS NULL AS is_undated,
        patient_id
    FROM stays
    LEFT JOIN patients USING (patient_id)
    WHERE (admission_date + 30 > $deaths_through::DATE) IS NOT true
)

SELECT
    hospital_id,
    date_trunc('month', discharge_date)::TIMESTAMP AS month,
    count(*) AS stays,
    count(DISTINCT patient_id) FILTER (is_in_hospital) AS in_hospital,
    count(DISTINCT patient_id) FILTER (is_in_hospital AND is_undated) AS undated,
    count(DISTINCT patient_id) FILTER (is_later) AS after_discharge
FROM judged
GROUP BY 1, 2
