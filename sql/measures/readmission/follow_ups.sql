-- One row per stay that is transferred on, or is in rehabilitation. Where the measure credits an earlier hospital,
-- the follow-up counts from the last discharge of the chain, which the other columns describe.
-- As in CMS's program, dates tell a transfer between acute stays. Where the files show no other hospital, the status must.
-- reads: recent_stays
WITH RECURSIVE moves AS MATERIALIZED (
    SELECT
        stay.claim_id,
        other.claim_id AS next_claim_id,
        other.discharge_day >= stay.discharge_day AS ends_later,
        stay.discharge_status = '62' AS is_to_rehabilitation,
        skipped_as(other, other.admission_day - stay.discharge_day, stay.discharge_status) IS NULL AS is_transfer
    FROM recent_stays AS stay
    JOIN recent_stays AS other ON other.patient_id = stay.patient_id AND other.hospital_id <> stay.hospital_id
    WHERE is_after(other, stay) AND other.admission_day <= stay.discharge_day + 1
),

chains AS (
    SELECT claim_id, next_claim_id FROM moves WHERE $follows_chain AND is_transfer AND ends_later
    UNION
    SELECT chains.claim_id, moves.next_claim_id
    FROM chains
    JOIN moves ON moves.claim_id = chains.next_claim_id
    WHERE is_transfer AND ends_later
),

endings AS (
    SELECT
        chains.claim_id,
        ending.claim_id AS last_claim_id,
        ending.place AS last_place,
        ending.hospital_id AS last_hospital_id,
        ending.discharge_date AS last_date,
        ending.discharge_day AS last_day,
        ending.discharge_status AS last_status
    FROM chains
    JOIN recent_stays AS ending ON ending.claim_id = chains.next_claim_id
    QUALIFY row_number() OVER (PARTITION BY chains.claim_id ORDER BY last_place DESC, last_claim_id DESC) = 1
),

marks AS (
    -- From a stay that lies within another, the patient goes back to that one.
    SELECT if(ends_later, claim_id, next_claim_id) AS claim_id, 'transfer' AS mark FROM moves WHERE is_transfer
    UNION ALL
    SELECT claim_id, 'transfer' FROM recent_stays AS stay WHERE $is_same_hospital AND is_sent_on(stay)
    UNION ALL
    SELECT claim_id, 'rehabilitation' FROM recent_stays WHERE is_in_rehabilitation_unit
    UNION ALL
    -- Where nothing tells a hospital's type, the status before is all that shows a rehabilitation hospital.
    SELECT next_claim_id, 'rehabilitation'
    FROM moves
    WHERE is_to_rehabilitation AND NOT is_transfer AND NOT getvariable('applies_hospital_type')
)

FROM (
    SELECT claim_id, bool_or(mark = 'transfer') AS is_transferred_on, bool_or(mark = 'rehabilitation') AS is_rehabilitated
    FROM marks
    GROUP BY claim_id
)
LEFT JOIN endings USING (claim_id)
