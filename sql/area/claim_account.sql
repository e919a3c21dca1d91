-- One row per fate of the year's claims. Reads claim_fates.
SELECT fate, count(*) AS claims
FROM claim_fates
GROUP BY fate
ORDER BY claims DESC, fate
