-- One row per person in the year's enrolment files, with the months of Part A, and those outside Medicare Advantage.
-- Where the file only counts a member's months in a plan, none of them is known to be outside it.
-- reads: raw_enrolment
SELECT
    patient_id,
    stated_county(county_fips, county_ssa) AS stated,
    part_a_months,
    coalesce(part_a_count, 0) AS part_a_count,
    CASE WHEN hmo_count = 0 THEN part_a_months ELSE part_a_months & ~hmo_months END AS service_months,
    coalesce(bit_count(service_months), CASE WHEN hmo_count = 0 THEN part_a_count END, 0) AS service_count
FROM raw_enrolment
WHERE year = getvariable('year')
