-- One row per candidate stay, with the discharge that its follow-up counts from: its own, or where the measure
-- credits an earlier hospital, the last of its chain of transfers.
-- As in CMS's program, dates alone tell a transfer. Where the files show no other hospital, the status must.
-- reads: recent_stays, coded_stays
WITH candidates AS NOT MATERIALIZED (
    FROM recent_stays SEMI JOIN (FROM coded_stays WHERE is_candidate) USING (claim_id)
),

sent_on AS (
    SELECT DISTINCT stay.claim_id
    FROM candidates AS stay
    JOIN recent_stays AS other ON other.patient_id = stay.patient_id AND other.hospital_id <> stay.hospital_id
    WHERE other.place > stay.place AND other.admission_day <= stay.discharge_day + 1
),

chain_ends AS (
    SELECT chain_id, max(place) AS last_place FROM recent_stays WHERE $follows_chain GROUP BY chain_id
)

SELECT
    stay.claim_id,
    stay.patient_id,
    stay.principal_diagnosis,
    stay.is_in_rehabilitation_unit,
    ending.place,
    ending.hospital_id,
    ending.discharge_date AS start_date,
    ending.discharge_day AS start_day,
    ending.discharge_status AS last_status,
    coalesce(
        if(ending.discharge_status IS NULL, ending.death_date <= ending.discharge_date, is_death(ending.discharge_status)),
        false
    ) AS has_died_in_hospital,
    sent_on.claim_id IS NOT NULL OR coalesce($is_same_hospital AND is_sent_on(stay), false) AS is_transferred_on
FROM candidates AS stay
LEFT JOIN chain_ends USING (chain_id)
JOIN recent_stays AS ending ON ending.patient_id = stay.patient_id AND ending.place = coalesce(last_place, stay.place)
LEFT JOIN sent_on ON sent_on.claim_id = stay.claim_id
