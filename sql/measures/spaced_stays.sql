-- One row per eligible stay that was not admitted within the follow-up of the patient's last one that is kept.
-- reads: judged_claims, stays
WITH RECURSIVE eligible AS MATERIALIZED (
    SELECT
        claim_id,
        claim.patient_id,
        claim.division,
        diagnosis_category,
        stay.start_day + getvariable('days') AS last_day,
        stay.admission_day,
        row_number() OVER (PARTITION BY claim.patient_id ORDER BY stay.admission_day, stay.start_day, claim_id) AS place
    FROM judged_claims AS claim
    JOIN stays AS stay USING (claim_id)
    WHERE exclusion IS NULL
),

successors AS MATERIALIZED (
    SELECT stay.patient_id, stay.place, min(later.place) AS next_place
    FROM eligible AS stay
    JOIN eligible AS later ON later.patient_id = stay.patient_id AND later.admission_day > stay.last_day
    GROUP BY stay.patient_id, stay.place
),

kept AS (
    SELECT patient_id, place FROM eligible WHERE place = 1
    UNION ALL
    SELECT patient_id, next_place FROM kept JOIN successors USING (patient_id, place)
)

SELECT claim_id, division, diagnosis_category FROM eligible JOIN kept USING (patient_id, place)
