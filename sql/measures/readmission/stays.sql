-- One row per candidate stay, with its follow-up. The candidates are the rows of ../stays.sql.
-- reads: candidate_stays, follow_ups, later_admissions
SELECT
    stay.* REPLACE (
        follow_up.start_date AS start_date,
        follow_up.start_day AS start_day,
        follow_up.has_died_in_hospital AS has_died_in_hospital
    ),
    follow_up.last_status,
    follow_up.is_transferred_on,
    follow_up.is_in_rehabilitation_unit,
    starts_with(stay.service_line, 'surgical') AS has_surgery,
    judged.verdict AS readmission,
    judged.is_elsewhere AS is_readmitted_elsewhere
FROM candidate_stays AS stay
JOIN follow_ups AS follow_up ON follow_up.claim_id = stay.claim_id
LEFT JOIN (FROM later_admissions WHERE is_judged) AS judged ON judged.claim_id = stay.claim_id
