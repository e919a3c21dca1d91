-- One row per county, sex, age group and race: years of Part A enrolment. Age is taken on 1 July.
SELECT
    coalesce(county_codes.current, stated) AS county_fips,
    sex,
    age_group_of(greatest(age_on(birth_date, make_date(getvariable('year'), 7, 1)), 0)) AS age_group,
    coalesce(race, 6) AS race,
    sum(month_count) / 12 AS population
FROM enrollees
JOIN raw_patients USING (patient_id)
LEFT JOIN county_codes USING (stated)
WHERE getvariable('is_medicare') AND month_count > 0
    AND stated IS NOT NULL AND sex IS NOT NULL AND birth_date IS NOT NULL
GROUP BY ALL
