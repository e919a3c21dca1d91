-- One row per county, sex, age group, race and year that either build has.
-- reads: first_build, second_build
WITH first_cells AS (
    SELECT county_fips::VARCHAR AS county_fips, sex, age_group, race, year, population AS first FROM first_build
),

second_cells AS (
    SELECT county_fips::VARCHAR AS county_fips, sex, age_group, race, year, population AS second FROM second_build
)

SELECT
    county_fips, sex, age_group, race, year, first, second,
    second - first AS difference,
    difference / nullif(first, 0) AS relative_difference
FROM first_cells
FULL JOIN second_cells USING (county_fips, sex, age_group, race, year)
