-- One row per diagnosis code and ICD version of its claims, with how often the year's usable claims carry it, and
-- how often the window's do.
-- reads: claim_codes, linked_diagnoses
WITH coded AS (
    SELECT icd_version, principal_diagnosis AS code, is_in_year(discharge_date) AS is_in_year FROM claim_codes
    UNION ALL
    SELECT icd_version, unnest(secondary_diagnoses), is_in_year
    FROM (SELECT *, is_in_year(discharge_date) AS is_in_year FROM claim_codes)
    UNION ALL
    SELECT icd_version, code, false FROM linked_diagnoses WHERE kind = 'diagnosis'
)

SELECT icd_version AS claim_version, code, count(*) FILTER (is_in_year) AS uses, count(*) AS window_uses
FROM coded
GROUP BY ALL
