-- One row per fate of the year's claims. Those without a county still count in the hospital indicators.
SELECT
    coalesce(
        left_out,
        CASE WHEN NOT is_covered THEN 'not enrolled' WHEN county_fips IS NULL THEN 'no county' ELSE 'used' END
    ) AS fate,
    count(*) AS claims
FROM year_claims
GROUP BY fate
ORDER BY claims DESC, fate
