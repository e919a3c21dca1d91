-- One row per published year, all hospitals together.
SELECT
    year,
    national_rate,
    basis,
    outcome,
    measure,
    period_start,
    period_end,
    count(*) AS hospitals,
    sum(volume) AS volume,
    sum(observed) AS observed,
    count(*) FILTER (category = 'better') AS better,
    count(*) FILTER (category = 'worse') AS worse
FROM yearly_rates
GROUP BY ALL
