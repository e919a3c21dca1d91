-- One row per file and day of discharge with its claims, and one more for each patient whose claims there lack that
-- year's enrolment row or, without $enrolment_years, the patient. That is judged only if the files list everyone.
-- A year without its enrolment file is the concern of the checks of look-back and follow-up.
-- reads: standing_claims, enrolment, patients
WITH claim AS NOT MATERIALIZED (
    SELECT source_file, discharge_date, patient_id, year(discharge_date) AS calendar_year
    FROM standing_claims
    WHERE $lists_all
),

unmatched AS (
    FROM claim
    ANTI JOIN (FROM enrolment WHERE part_a_count IS NOT NULL) AS enrolled USING (patient_id, calendar_year)
    WHERE list_contains($enrolment_years::INTEGER[], calendar_year)
    UNION ALL
    FROM claim
    ANTI JOIN patients USING (patient_id)
    WHERE len($enrolment_years::INTEGER[]) = 0
)

SELECT source_file, discharge_date, patient_id AS unmatched_patient_id, count(*) AS claims FROM unmatched GROUP BY ALL

UNION ALL

SELECT source_file, discharge_date, NULL, count(*) FROM claim GROUP BY source_file, discharge_date
