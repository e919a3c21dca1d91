-- One row per person in the year's enrolment files, with the months of Part A that count.
-- Without Medicare Advantage, a member's months are left out; all of them where the file only counts months.
SELECT
    patient_id,
    stated_county(county_fips, county_ssa) AS stated,
    CASE WHEN getvariable('include_hmo') THEN part_a_months ELSE part_a_months & ~coalesce(hmo_months, 0) END AS months,
    coalesce(
        bit_count(months), CASE WHEN getvariable('include_hmo') OR hmo_count = 0 THEN part_a_count END, 0
    ) AS month_count
FROM raw_enrolment
WHERE year = getvariable('year')
