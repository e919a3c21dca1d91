-- One row per stay that depends on which version of an ambiguous claim is right: the stay that it is or may be part
-- of, one that meets it on a disputed day, and the first of its chain of transfers if the division or outcome turns on it.
-- reads: linked_stays, coded_stays, ambiguous_versions, patients
WITH touching AS MATERIALIZED (
    SELECT
        stay.claim_id,
        stay.episode_claim_id,
        stay.patient_id,
        stay.hospital_id = version.claim.hospital_id AS is_same_hospital,
        version.is_place_disputed OR if(
            stay_order(stay.admission_day, stay.discharge_day, stay.discharge_status)
                < stay_order(version.claim.admission_day, version.claim.discharge_day, version.claim.discharge_status),
            version.is_start_disputed,
            version.is_end_disputed
        ) AS is_link_disputed,
        version.is_surgery_disputed,
        version.is_death_disputed
    FROM linked_stays AS stay
    JOIN ambiguous_versions AS version
        ON version.claim.patient_id = stay.patient_id
        AND version.claim.admission_day <= stay.discharge_day + 1
        AND stay.admission_day <= version.claim.discharge_day + 1
)

SELECT claim_id FROM touching WHERE is_same_hospital OR is_link_disputed

UNION

SELECT first_stay.claim_id
FROM touching
JOIN coded_stays AS first_stay ON first_stay.claim_id = touching.episode_claim_id
LEFT JOIN patients AS patient ON patient.patient_id = touching.patient_id
WHERE CASE
    WHEN touching.is_same_hospital THEN (touching.is_surgery_disputed AND first_stay.surgery IS NULL)
        OR (touching.is_death_disputed AND (getvariable('outcome') = 'in_hospital' OR patient.death_date IS NULL))
    ELSE touching.is_link_disputed
END
