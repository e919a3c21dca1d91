-- The area indicators whose county rates do not hold exactly the cases of the rated counties.
-- reads: area_events, area_counties, area_indicators, area_withheld, area_rates
WITH events AS (
    SELECT area_events.indicator, count(*) AS cases
    FROM area_events
    JOIN area_counties USING (county_fips)
    JOIN area_indicators USING (indicator)
    ANTI JOIN area_withheld AS withheld
        ON withheld.indicator = area_events.indicator AND area = county_fips AND stratified_by = 'all'
    WHERE is_case AND status = 'rated' AND unit = 'area' AND is_available
    GROUP BY ALL
),

rates AS (
    SELECT indicator, sum(observed) AS cases FROM area_rates GROUP BY indicator
)

SELECT count(*)
FROM events
FULL JOIN rates USING (indicator)
WHERE coalesce(events.cases, 0) <> coalesce(rates.cases, 0)
