-- One row per number of secondary diagnoses, with the year's usable claims that have it.
-- reads: coded_claims
SELECT coalesce(len(secondary_diagnoses), 0) AS diagnoses, count(*) AS claims
FROM coded_claims
WHERE discharge_date BETWEEN getvariable('year_start') AND getvariable('year_end')
    AND set_aside IS NULL AND invalid_reason IS NULL
GROUP BY 1
