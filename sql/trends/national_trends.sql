-- One row per published year, all hospitals together. The stays of one that its data leave not_rated do not count.
-- reads: yearly_rates
SELECT
    year,
    national_rate,
    basis,
    outcome,
    measure,
    period_start,
    period_end,
    count(*) AS hospitals,
    sum(if(is_left_out, 0, volume)) AS volume,
    sum(if(is_left_out, 0, observed)) AS observed,
    count(*) FILTER (category = 'better') AS better,
    count(*) FILTER (category = 'worse') AS worse
FROM (SELECT *, category = 'not_rated' AND interval_method = 'none' AS is_left_out FROM yearly_rates)
GROUP BY ALL
