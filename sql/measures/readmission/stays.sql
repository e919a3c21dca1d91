-- One row per candidate stay, with its follow-up. The candidates are the rows of ../stays.sql.
-- reads: candidate_stays, follow_ups, later_admissions
WITH ended AS (
    SELECT
        stay.* REPLACE (coalesce(last_date, discharge_date) AS start_date, coalesce(last_day, discharge_day) AS start_day),
        if(last_claim_id IS NULL, discharge_status, last_status) AS last_status,
        coalesce(is_transferred_on, false) AS is_transferred_on,
        coalesce(is_rehabilitated, false) AS is_in_rehabilitation_unit
    FROM candidate_stays AS stay
    LEFT JOIN follow_ups USING (claim_id)
)

SELECT
    stay.* REPLACE (
        coalesce(if(last_status IS NULL, death_date <= start_date, is_death(last_status)), false) AS has_died_in_hospital
    ),
    starts_with(stay.service_line, 'surgical') AS has_surgery,
    judged.verdict AS readmission,
    judged.is_elsewhere AS is_readmitted_elsewhere
FROM ended AS stay
LEFT JOIN (FROM later_admissions WHERE is_judged) AS judged ON judged.claim_id = stay.claim_id
