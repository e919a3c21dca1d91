-- One row: the end of the first month, from $day on, after which hospitals with over $share of the last quarter's
-- claims have none; or NULL. A small hospital may have none by chance, and is not judged.
-- reads: linked_claims
WITH hospitals AS (
    SELECT
        last_day(max(discharge_date)) AS last_date,
        count(*) FILTER (discharge_date BETWEEN $day::DATE - 90 AND $day) AS claims
    FROM linked_claims
    GROUP BY hospital_id
    HAVING claims >= 100 AND last_date >= $day
)

SELECT min(last_date)
FROM (FROM hospitals QUALIFY sum(claims) OVER (ORDER BY last_date) > $share * sum(claims) OVER ())
