-- One row, of parts and wholes among the index stays: present-on-admission flags, secondary diagnoses, stays in the
-- look-back that ended before $start, and deaths after discharge.
-- reads: judged_claims, stays, judged_cohort
WITH standing AS NOT MATERIALIZED (
    FROM judged_claims WHERE set_aside IS NULL AND invalid_reason IS NULL
),

earlier AS (
    SELECT patient_id, max(discharge_day) AS discharge_day FROM standing WHERE discharge_date < $start GROUP BY 1
),

deaths AS (
    SELECT count(*) FILTER (death_date > discharge_date) AS later, count(*) AS total
    FROM stays
    SEMI JOIN (FROM judged_cohort WHERE died = 1) USING (claim_id)
    WHERE death_date IS NOT NULL OR has_died_in_hospital
)

SELECT
    count(*) FILTER (has_secondary_poa),
    count(*) FILTER (secondary_count > 0),
    count(*) FILTER (secondary_count > 0),
    count(*),
    count(*) FILTER (admission_day - earlier.discharge_day BETWEEN 0 AND 365),
    count(*),
    (SELECT later FROM deaths),
    (SELECT total FROM deaths)
FROM (FROM standing WHERE is_candidate)
SEMI JOIN judged_cohort USING (claim_id)
LEFT JOIN earlier USING (patient_id)
