-- One row, of parts and wholes among the index stays: present-on-admission flags, secondary diagnoses, stays in the
-- look-back that ended before $start, and deaths after discharge.
-- reads: stays, and the views that $cohort and $claims name
WITH earlier AS (
    SELECT patient_id, max(discharge_day) AS discharge_day
    FROM query_table($claims)
    WHERE discharge_date < $start AND set_aside IS NULL AND invalid_reason IS NULL
    GROUP BY patient_id
)

SELECT
    count(*) FILTER (claim.has_secondary_poa),
    count(*) FILTER (claim.has_secondary),
    count(*) FILTER (claim.has_secondary),
    count(*),
    count(*) FILTER (claim.admission_day - earlier.discharge_day BETWEEN 0 AND 365),
    count(*),
    count(*) FILTER (cohort.died = 1 AND stay.death_date > stay.discharge_date),
    count(*) FILTER (cohort.died = 1)
FROM query_table($cohort) AS cohort
JOIN stays AS stay ON stay.claim_id = cohort.claim_id
JOIN query_table($claims) AS claim
    ON claim.claim_id = cohort.claim_id AND claim.set_aside IS NULL AND claim.invalid_reason IS NULL
LEFT JOIN earlier ON earlier.patient_id = cohort.patient_id
