-- One row per county, sex, age group and race: years of enrolment, enrollees, and those with a discharge.
-- Age is taken on 1 July.
-- reads: enrollees, discharges, raw_patients, county_codes
WITH counted AS (
    SELECT patient_id, stated, if(getvariable('include_hmo'), part_a_count, service_count) AS month_count
    FROM enrollees
    WHERE getvariable('is_medicare')
)

SELECT
    coalesce(county_codes.current, stated) AS county_fips,
    sex,
    age_group_of(greatest(age_on(birth_date, make_date(getvariable('year'), 7, 1)), 0)) AS age_group,
    coalesce(race, 6) AS race,
    sum(month_count) / 12 AS population,
    count(*) AS enrollees,
    count(*) FILTER (patient_id IN (SELECT patient_id FROM discharges WHERE is_covered)) AS patients
FROM counted
JOIN raw_patients USING (patient_id)
LEFT JOIN county_codes USING (stated)
WHERE month_count > 0 AND stated IS NOT NULL AND is_county IS NOT false
    AND sex IS NOT NULL AND birth_date IS NOT NULL
GROUP BY ALL
