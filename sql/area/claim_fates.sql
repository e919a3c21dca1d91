-- One row per claim of the year, with its fate. Those without a county still count in the hospital indicators.
-- Reads year_claims.
SELECT
    discharge_date,
    hospital_id,
    county_fips,
    coalesce(
        left_out,
        CASE
            WHEN NOT is_enrolled THEN 'not enrolled'
            WHEN NOT is_covered THEN 'in Medicare Advantage'
            WHEN county_fips IS NULL THEN 'no county'
            ELSE 'used'
        END
    ) AS fate
FROM year_claims
