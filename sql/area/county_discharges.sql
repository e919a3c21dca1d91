-- One row per county of residence: the discharges that AHRQ's adult and pediatric modules would read.
SELECT
    county_fips,
    count(*) FILTER (age >= 18 OR mdc = 14) AS adult_discharges,
    count(*) - adult_discharges AS child_discharges
FROM discharges
WHERE county_fips IS NOT NULL
GROUP BY county_fips
