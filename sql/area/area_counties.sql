-- One row per county with discharges or people, and whether it has rates.
-- reads: area_denominators, discharge_cells, coverage_gaps
WITH people AS (
    SELECT county_fips, sum(population) AS population, bool_or(is_projected) AS is_projected
    FROM area_denominators
    GROUP BY county_fips
),

residents AS (
    SELECT
        county_fips,
        sum(discharges) FILTER (is_adult) AS adult_discharges,
        sum(discharges) FILTER (NOT is_adult) AS child_discharges
    FROM discharge_cells
    GROUP BY county_fips
),

unrated AS (
    SELECT area AS county_fips, arg_max(status, is_adult) AS status, arg_max(reason, is_adult) AS reason
    FROM coverage_gaps
    WHERE level = 'county'
    GROUP BY area
    HAVING count(*) = 2
)

SELECT
    county_fips,
    coalesce(adult_discharges, 0) AS adult_discharges,
    coalesce(child_discharges, 0) AS child_discharges,
    coalesce(people.population, 0) AS population,
    coalesce(people.is_projected, false) AS is_projected,
    coalesce(status, 'rated') AS status,
    reason
FROM residents
FULL JOIN people USING (county_fips)
LEFT JOIN unrated USING (county_fips)
