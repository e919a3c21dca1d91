-- One row for each of $codes that a claim or an enrollee of the year gives as its county.
-- reads: enrollees, raw_claims
SELECT DISTINCT stated
FROM (
    SELECT stated FROM enrollees
    UNION ALL
    SELECT stated_county(county_fips, county_ssa) FROM raw_claims WHERE NOT getvariable('is_medicare')
)
WHERE list_contains($codes, stated)
ORDER BY stated
