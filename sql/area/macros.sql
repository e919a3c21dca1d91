-- The population file's age group: 0-4, 5-9, 10-14, 15-17, 18-24, then five years each up to 85+.
CREATE TEMP MACRO age_group_of(age) AS
    CASE WHEN age BETWEEN 18 AND 24 THEN 5 ELSE least(age // 5 + 1, 18) END;

-- A county's FIPS code, or else its SSA code marked as such. No county's ends in 000 or 999, which mean "unknown".
CREATE TEMP MACRO stated_county(county_fips, county_ssa) AS
    coalesce(CASE WHEN county_fips[3:] NOT IN ('000', '999') THEN county_fips END, 'SSA-' || county_ssa);

-- Whether a day lies in months of enrolment, which a file may only count.
CREATE TEMP MACRO is_in_months(day, months, month_count) AS
    coalesce(months >> (month(day) - 1) & 1 = 1, month_count > 0, false);
