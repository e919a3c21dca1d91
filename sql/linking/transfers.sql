-- One row per transfer-in: a stay that starts 0 or 1 days after discharge from a different acute hospital.
-- Chains are built from dates, before any filter, and belong to their first stay.
-- reads: stay_spans
WITH RECURSIVE ordered AS NOT MATERIALIZED (
    SELECT *, stay_order(admission_day, discharge_day, discharge_status) AS place
    FROM stay_spans
),

links AS MATERIALIZED (
    SELECT
        receiving.claim_id,
        max({
            'discharge_day': sending.discharge_day,
            'admission_day': sending.admission_day,
            'claim_id': sending.claim_id
        }).claim_id AS sending_claim_id
    FROM ordered AS receiving
    JOIN ordered AS sending
        ON sending.patient_id = receiving.patient_id
        AND sending.hospital_id <> receiving.hospital_id
        AND sending.discharge_day <= receiving.admission_day
        AND sending.discharge_day + 1 >= receiving.admission_day
    WHERE (sending.place, sending.claim_id) < (receiving.place, receiving.claim_id)
    GROUP BY receiving.claim_id
),

chains AS (
    SELECT claim_id, sending_claim_id AS episode_claim_id
    FROM links
    WHERE sending_claim_id NOT IN (SELECT claim_id FROM links)

    UNION ALL

    SELECT links.claim_id, chains.episode_claim_id
    FROM links
    JOIN chains ON chains.claim_id = links.sending_claim_id
)

SELECT claim_id, episode_claim_id, discharge_date, discharge_status
FROM chains
JOIN stay_spans USING (claim_id)
