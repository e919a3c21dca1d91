-- One row per county: its residents' discharges, and those that count in no rate, for a fault of the claim.
-- Those without a county are shared out as their hospital's other patients are.
-- reads: year_claims
WITH by_hospital AS (
    SELECT
        hospital_id,
        county_fips,
        count(*) FILTER (fate = 'used') AS used,
        count(*) FILTER (fate IN ('invalid', 'no age or sex', 'no county')) AS lost
    FROM year_claims
    GROUP BY ALL
),

shared_out AS (
    SELECT
        county_fips,
        used,
        lost + coalesce(
            sum(lost) FILTER (county_fips IS NULL) OVER hospital * used / nullif(sum(used) OVER hospital, 0), 0
        ) AS lost
    FROM by_hospital
    -- An enrollee without a county is in no denominator either.
    WHERE county_fips IS NOT NULL OR NOT getvariable('is_medicare')
    WINDOW hospital AS (PARTITION BY hospital_id)
)

SELECT county_fips, round(sum(lost))::BIGINT AS lost, round(sum(used + lost))::BIGINT AS discharges
FROM shared_out
WHERE county_fips IS NOT NULL
GROUP BY county_fips
