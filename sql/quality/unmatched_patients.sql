-- One row per file and calendar year with unmatched claims: those, all its claims, and the patients.
-- reads: claim_matches
SELECT
    source_file,
    year(discharge_date) AS calendar_year,
    sum(claims) FILTER (unmatched_patient_id IS NOT NULL) AS unmatched,
    sum(claims) FILTER (unmatched_patient_id IS NULL) AS total,
    count(DISTINCT unmatched_patient_id) AS people
FROM claim_matches
GROUP BY source_file, calendar_year
HAVING people > 0
ORDER BY source_file, calendar_year
