-- One row per indicator, county, sex, age group and race.
-- reads: area_events
SELECT
    indicator, county_fips, sex, age_group, race,
    count(*) AS discharges,
    count(*) FILTER (is_case) AS cases,
    count(*) FILTER (is_case AND NOT has_race) AS raceless_cases
FROM area_events
WHERE county_fips IS NOT NULL
GROUP BY ALL
