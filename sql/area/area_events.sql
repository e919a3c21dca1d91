-- One row per discharge and indicator that counts it. An obstetric minor in an adult indicator joins ages 18-24.
SELECT
    hit.indicator,
    source_file, source_row, claim_id, hospital_id, county_fips, sex, age,
    greatest(age_group_of(age), hit.first_age_group) AS age_group,
    coalesce(race, 6) AS race,
    principal_diagnosis, is_transfer_in,
    hit.is_case
FROM hits
