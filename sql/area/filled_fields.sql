-- One row per file and field that an indicator may need: the discharges that could state it, and those that do.
-- reads: year_claims
WITH stated AS (
    SELECT
        source_file,
        len(secondary_diagnoses) > 0 AS secondary,
        is_principal_poa OR true IN poa_flags AS poa,
        len(procedures) > 0 AS procedure,
        drg IS NOT NULL AS drg,
        coalesce(admission_source, point_of_origin) IS NOT NULL AS admission_source,
        point_of_origin IS NOT NULL AS point_of_origin,
        -- A flag for death in hospital alone gives these two.
        coalesce(discharge_status NOT IN ('00', '20'), false) AS discharge_status,
        CASE WHEN age = 0 THEN age_days IS NOT NULL END AS age_days,
        age IS NOT NULL AS age,
        CASE WHEN age IS NOT NULL THEN age_band IS NULL END AS single_years,
        sex IS NOT NULL AS sex,
        race IS NOT NULL AS race,
        CASE WHEN NOT getvariable('is_medicare') THEN county_fips IS NOT NULL END AS county
    FROM year_claims
    WHERE left_out IS NULL OR left_out = 'no age or sex'
)

SELECT field, source_file, count(*) AS discharges, count(*) FILTER (is_stated) AS filled
FROM stated
UNPIVOT (is_stated FOR field IN (COLUMNS(* EXCLUDE (source_file))))
GROUP BY ALL
ORDER BY ALL
