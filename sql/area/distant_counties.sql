-- One row per county whose population rests on no estimate of the years $first to $last.
-- reads: census_sources
SELECT county_fips
FROM census_sources
GROUP BY county_fips
HAVING NOT bool_or(estimate_year BETWEEN $first AND $last)
