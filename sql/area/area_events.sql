-- One row per discharge and indicator that counts it.
-- Its age group is kept within the indicator's: an obstetric minor in an adult indicator joins ages 18-24.
-- reads: hits
SELECT
    hit.indicator,
    source_file, source_row, claim_id, hospital_id, county_fips, sex, age,
    least(greatest(age_group_of(coalesce(enrolment_age, age)), hit.age_groups[1]), hit.age_groups[2]) AS age_group,
    coalesce(race, 6) AS race,
    hits.race IS NOT NULL AS has_race,
    principal_diagnosis, is_transfer_in, is_from_hospital,
    hit.is_case
FROM hits
WHERE hit.exclusion IS NULL
