-- One row per file and calendar year with claims that lack that year's enrolment row or, in other years than
-- $enrolment_years, their patient. Reads standing_claims, patients and enrolment.
WITH matched AS (
    SELECT
        source_file,
        claim.patient_id,
        year(discharge_date) AS year,
        CASE
            WHEN list_contains($enrolment_years::INTEGER[], year) THEN enrolment.patient_id IS NOT NULL
            -- A year without its file is the concern of the checks of look-back and follow-up.
            WHEN len($enrolment_years::INTEGER[]) > 0 THEN true
            ELSE patients.patient_id IS NOT NULL
        END AS is_matched
    FROM standing_claims AS claim
    LEFT JOIN enrolment
        ON enrolment.patient_id = claim.patient_id AND enrolment.calendar_year = year(claim.discharge_date)
    LEFT JOIN (FROM patients WHERE len($enrolment_years::INTEGER[]) = 0) AS patients
        ON patients.patient_id = claim.patient_id
)

SELECT
    source_file,
    year,
    count(*) FILTER (NOT is_matched) AS unmatched,
    count(*),
    count(DISTINCT patient_id) FILTER (NOT is_matched)
FROM matched
GROUP BY source_file, year
HAVING unmatched > 0
ORDER BY source_file, year
