-- The two files with most identifiers that are equal but for leading zeros or case.
-- Some identifiers, as CCW's, differ by case alone. So case counts only where one file has it all upper or lower.
-- reads: identifiers
WITH odd AS MATERIALIZED (
    SELECT DISTINCT upper(ltrim(id, '0')) AS plain
    FROM identifiers
    WHERE id LIKE '0%' OR id <> upper(id)
),

spellings AS (
    SELECT *, upper(ltrim(id, '0')) AS plain
    FROM identifiers
    WHERE EXISTS (FROM odd)
),

twice_spelt AS MATERIALIZED (
    SELECT DISTINCT *
    FROM spellings
    WHERE plain IN (SELECT plain FROM spellings SEMI JOIN odd USING (plain) GROUP BY plain HAVING min(id) <> max(id))
),

pairs AS (
    SELECT
        one.plain,
        one.file,
        other.file AS other_file,
        if(upper(one.id) = upper(other.id), 'case', 'leading zeros') AS difference
    FROM twice_spelt AS one
    JOIN twice_spelt AS other ON other.plain = one.plain AND other.id <> one.id
    WHERE one.data_source IS NOT DISTINCT FROM other.data_source
        AND (difference <> 'case' OR (one.file <> other.file AND one.id IN (upper(other.id), lower(other.id))))
),

counted AS (
    SELECT count(DISTINCT plain) AS identifiers, file, other_file, min(difference)
    FROM pairs
    GROUP BY file, other_file
)

SELECT *
FROM (FROM counted UNION ALL SELECT 0, NULL, NULL, NULL)
ORDER BY identifiers DESC, file, other_file
LIMIT 1
