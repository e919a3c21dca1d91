-- One row per county of residence, sex, age group and race, for AHRQ's adult modules and for its pediatric one.
-- reads: area_events, discharges
WITH cases AS (
    SELECT DISTINCT source_file, source_row, true AS is_case FROM area_events WHERE is_case
),

described AS (
    SELECT *, age >= 18 OR mdc IS NOT DISTINCT FROM 14 AS is_adult, age_group_of(coalesce(enrolment_age, age)) AS own_group
    FROM discharges
    LEFT JOIN cases USING (source_file, source_row)
    WHERE county_fips IS NOT NULL
)

SELECT
    county_fips,
    is_adult,
    sex,
    if(is_adult, greatest(own_group, 5), least(own_group, 4)) AS age_group,
    race,
    count(*) AS discharges,
    count(is_case) AS cases
FROM described
GROUP BY ALL
