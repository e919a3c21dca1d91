-- One row per candidate stay, with the discharge that its follow-up counts from: its own, or where the measure
-- credits an earlier hospital, the last of its chain of transfers.
-- As in CMS's program, dates tell a transfer between acute stays. Where the files show no other hospital, the status must.
-- reads: recent_stays, coded_stays
WITH RECURSIVE candidates AS NOT MATERIALIZED (
    FROM recent_stays SEMI JOIN (FROM coded_stays WHERE is_candidate) USING (claim_id)
),

moves AS MATERIALIZED (
    SELECT
        stay.patient_id,
        stay.place,
        other.place AS next_place,
        other.discharge_day >= stay.discharge_day AS ends_later,
        stay.discharge_status = '62' AS is_to_rehabilitation,
        skipped_as(other, other.admission_day - stay.discharge_day, stay.discharge_status) IS NULL AS is_transfer
    FROM recent_stays AS stay
    JOIN recent_stays AS other ON other.patient_id = stay.patient_id AND other.hospital_id <> stay.hospital_id
    WHERE other.place > stay.place AND other.admission_day <= stay.discharge_day + 1
),

chains AS (
    SELECT patient_id, place, place AS last_place FROM candidates WHERE $follows_chain
    UNION
    SELECT chains.patient_id, chains.place, next_place
    FROM chains
    JOIN moves ON moves.patient_id = chains.patient_id AND moves.place = chains.last_place
    WHERE is_transfer AND ends_later
),

chain_ends AS (
    SELECT patient_id, place, max(last_place) AS last_place FROM chains GROUP BY ALL
),

sent_on AS (
    SELECT DISTINCT patient_id, place FROM moves WHERE is_transfer
),

-- Where nothing tells a hospital's type, the status before is all that shows a rehabilitation hospital.
rehabilitated AS (
    SELECT DISTINCT patient_id, next_place AS place
    FROM moves
    WHERE is_to_rehabilitation AND NOT is_transfer AND NOT getvariable('applies_hospital_type')
)

SELECT
    stay.claim_id,
    stay.patient_id,
    stay.principal_diagnosis,
    stay.is_in_rehabilitation_unit OR rehabilitated.place IS NOT NULL AS is_in_rehabilitation_unit,
    ending.place,
    ending.hospital_id,
    ending.discharge_date AS start_date,
    ending.discharge_day AS start_day,
    ending.discharge_status AS last_status,
    coalesce(
        if(ending.discharge_status IS NULL, ending.death_date <= ending.discharge_date, is_death(ending.discharge_status)),
        false
    ) AS has_died_in_hospital,
    sent_on.place IS NOT NULL OR coalesce($is_same_hospital AND is_sent_on(stay), false) AS is_transferred_on
FROM candidates AS stay
LEFT JOIN chain_ends USING (patient_id, place)
LEFT JOIN sent_on USING (patient_id, place)
LEFT JOIN rehabilitated USING (patient_id, place)
JOIN recent_stays AS ending ON ending.patient_id = stay.patient_id AND ending.place = coalesce(last_place, stay.place)
