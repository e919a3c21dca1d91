-- One row per procedure code in the window, with how often the year's usable claims carry it.
WITH coded AS (
    SELECT icd_version, unnest(procedures) AS code, discharge_date BETWEEN $year_start AND $year_end AS is_in_year
    FROM raw_claims
    WHERE invalid_reason IS NULL AND NOT is_duplicate
)

SELECT icd_version, code, count(*) FILTER (is_in_year) AS uses
FROM coded
GROUP BY ALL
