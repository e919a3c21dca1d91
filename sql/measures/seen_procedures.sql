-- One row per procedure code in the window, with how often the year's usable claims carry it, and how often it is on
-- a claim of the other ICD version.
-- reads: claim_codes
WITH coded AS (
    SELECT icd_version, unnest(procedures) AS code, is_in_year(discharge_date) AS is_in_year
    FROM claim_codes
)

SELECT
    coalesce(procedure_version(code), coded.icd_version) AS icd_version,
    code,
    count(*) FILTER (is_in_year) AS uses,
    count(*) FILTER (procedure_version(code) <> coded.icd_version) AS other_version_uses
FROM coded
GROUP BY 1, 2
