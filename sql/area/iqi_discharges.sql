-- One row per discharge in a hospital indicator, with its risk factors.
-- Principal diagnoses with fewer than 10 deaths or 10 survivors share one term.
-- reads: area_events
SELECT
    indicator, hospital_id, is_case AS died, age, sex, is_from_hospital,
    CASE
        WHEN least(count(*) FILTER (is_case) OVER same, count(*) FILTER (NOT is_case) OVER same) >= 10
            THEN principal_diagnosis
        ELSE 'other'
    END AS diagnosis
FROM area_events
WHERE list_contains($indicators, indicator)
WINDOW same AS (PARTITION BY indicator, principal_diagnosis)
ORDER BY ALL
