-- The population file's age group: 0-4, 5-9, 10-14, 15-17, 18-24, then five years each up to 85+.
CREATE TEMP MACRO age_group_of(age) AS
    CASE WHEN age BETWEEN 18 AND 24 THEN 5 ELSE least(age // 5 + 1, 18) END;

-- A county's FIPS code, or else its SSA code marked as such.
CREATE TEMP MACRO stated_county(county_fips, county_ssa) AS coalesce(county_fips, 'SSA-' || county_ssa);
