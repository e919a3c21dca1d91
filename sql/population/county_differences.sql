-- One row per county and year: its totals in both builds, and how far its cells differ.
-- reads: differences
SELECT
    county_fips,
    year,
    sum(first)::BIGINT AS first,
    sum(second)::BIGINT AS second,
    sum(difference)::BIGINT AS difference,
    sum(differences.difference) / nullif(sum(differences.first), 0) AS relative_difference,
    max(abs(differences.difference)) AS largest_cell_difference,
    count(*) FILTER (abs(differences.difference) > $band * differences.first) AS cells_beyond_10_pct,
    count(*) FILTER (
        abs(differences.difference) > $band * differences.first AND greatest(differences.first, differences.second) >= $few
    ) AS large_cells_beyond_10_pct
FROM differences
GROUP BY county_fips, year
ORDER BY county_fips, year
