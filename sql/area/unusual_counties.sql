-- One row per county that a claim or an enrollee of the year gives otherwise than by a whole FIPS or SSA code.
-- reads: enrollees, raw_claims
WITH given AS (
    SELECT stated, 'The enrolment files' AS source_file, NULL AS source_row FROM enrollees
    UNION ALL
    SELECT stated_county(county_fips, county_ssa), source_file, source_row
    FROM raw_claims
    WHERE NOT getvariable('is_medicare')
)

SELECT
    stated,
    count(*) AS row_count,
    min(source_file) AS source_file,
    arg_min(source_row, (source_file, source_row)) AS source_row
FROM given
GROUP BY stated
HAVING NOT regexp_full_match(stated, '(0[1-9]|[1-9]\d)\d{3}|SSA-\d+')
ORDER BY row_count DESC, stated
