-- One row per month, hospital and fate of the year's standing claims. Reads claim_fates.
SELECT date_trunc('month', discharge_date)::TIMESTAMP AS month, hospital_id, fate, count(*) AS claims
FROM claim_fates
WHERE fate NOT IN ('duplicate', 'voided', 'replaced')
GROUP BY ALL
