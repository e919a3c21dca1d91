-- One row per risk group, with its share of the cohort.
-- reads: cohort, hwm_risk_groups
WITH patterns AS (
    SELECT risk_groups, count(*) AS stays
    FROM cohort
    GROUP BY risk_groups
)

SELECT
    risk."group" AS risk_group,
    risk.label,
    (
        SELECT sum(stays * ((risk_groups >> (list_position($risk_groups::VARCHAR[], risk."group") - 1)) & 1)) / sum(stays)
        FROM patterns
    ) AS prevalence,
    risk.prevalence_pct_2019 / 100 AS published_prevalence
FROM hwm_risk_groups AS risk
WHERE list_contains($risk_groups::VARCHAR[], risk."group")
