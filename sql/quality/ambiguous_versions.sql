-- The period's claims whose versions nothing orders, all its claims, and a file with such versions. Reads claims.
SELECT
    count(*) FILTER (set_aside = 'ambiguous_version'),
    count(*),
    max(source_file) FILTER (set_aside = 'ambiguous_version')
FROM claims
WHERE discharge_date BETWEEN $first AND $last
