-- One row per county with discharges or people. It is rated if it has both.
WITH people AS (
    SELECT county_fips, sum(population) AS population, bool_or(is_projected) AS is_projected
    FROM area_denominators
    GROUP BY county_fips
)

SELECT
    county_fips,
    coalesce(adult_discharges, 0) AS adult_discharges,
    coalesce(child_discharges, 0) AS child_discharges,
    coalesce(people.population, 0) AS population,
    coalesce(people.is_projected, false) AS is_projected,
    CASE
        WHEN len($states::VARCHAR[]) > 0 AND NOT list_contains($states::VARCHAR[], county_fips[:2]) THEN 'other_state'
        WHEN people.population IS NULL THEN 'no_population'
        WHEN county_discharges.adult_discharges IS NULL THEN 'no_discharges'
        ELSE 'rated'
    END AS status
FROM county_discharges
FULL JOIN people USING (county_fips)
