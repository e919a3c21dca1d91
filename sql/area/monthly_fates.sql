-- One row per month, hospital and fate of the year's standing claims.
-- reads: year_claims
SELECT date_trunc('month', discharge_date)::TIMESTAMP AS month, hospital_id, fate, count(*) AS claims
FROM year_claims
WHERE fate NOT IN ('duplicate', 'voided', 'replaced')
GROUP BY ALL
