-- One row per stay in the window, with its codes, its chain of transfers and what is known of its patient.
-- reads: window_claims, stay_spans, pooled_claims, transfers, known_deaths, patients, hospice, linked_claims, raw_enrolment
-- reads: raw_rooms
WITH described AS (
    SELECT row_id, claim_id AS own_id, admitted_at, admission_type, admission_source, point_of_origin, lacks_length, age, sex,
        principal_diagnosis, icd_version, secondary_diagnoses, poa_flags, poa_letters, is_principal_poa, procedures,
        procedure_dates, extra, 1 AS claim_count, set_aside IS NOT NULL AS has_ambiguous_claim
    FROM window_claims
    ANTI JOIN pooled_claims USING (row_id)

    UNION ALL BY NAME

    SELECT pooled.* EXCLUDE (stay_claim_id, discharge, present, lettered), claim_id AS own_id, admitted_at, extra,
        admission_type, admission_source, point_of_origin, lacks_length, age, sex, principal_diagnosis,
        flags_of(pooled.secondary_diagnoses, present) AS poa_flags,
        principal_diagnosis IN present AS is_principal_poa,
        letters_of(pooled.secondary_diagnoses, lettered) AS poa_letters
    FROM window_claims
    JOIN pooled_claims AS pooled USING (row_id)
),

onward AS (
    SELECT episode_claim_id AS claim_id, min(discharge_date) AS hospital_death_date
    FROM transfers
    WHERE is_death(discharge_status)
    GROUP BY episode_claim_id
),

versions AS (
    FROM linked_claims WHERE version_group IS NOT NULL
),

former_ids AS (
    SELECT standing.stay_claim_id AS claim_id, list_sort(list(DISTINCT former.claim_id)) AS former_claim_ids
    FROM versions AS standing
    JOIN versions AS former USING (patient_id, version_group)
    WHERE standing.set_aside IS NULL AND former.claim_id <> standing.claim_id
    GROUP BY ALL
),

hospice_starts AS (
    SELECT claim_id, min(start_date) AS hospice_date
    FROM stay_spans
    JOIN hospice USING (patient_id)
    WHERE end_date IS NULL OR end_date >= look_back_date(admission_date)
    GROUP BY claim_id
)

SELECT
    stay.*,
    claim.* EXCLUDE (row_id, own_id, age, sex, extra),
    coalesce(map_concat(enrolled.extra, claim.extra), claim.extra, enrolled.extra) AS extra,
    coalesce(age_on(patient.birth_date, stay.admission_date), claim.age) AS age,
    coalesce(patient.sex, claim.sex) AS sex,
    transfers.episode_claim_id,
    death.death_date,
    death.latest_death_date,
    coalesce(death.has_death_month_only, false) AS has_death_month_only,
    CASE WHEN death.death_date IS NULL THEN least(
        if(is_death(stay.discharge_status), stay.admission_date, NULL),
        onward.hospital_death_date,
        if(death.patient_id IS NOT NULL, coalesce(death.last_seen_date, stay.admission_date), NULL)
    ) END AS undated_death_from,
    is_death(stay.discharge_status) OR onward.hospital_death_date IS NOT NULL AS has_died_in_hospital,
    former_ids.former_claim_ids,
    rooms.revenue_centres,
    hospice_starts.hospice_date
FROM described AS claim
JOIN stay_spans AS stay ON stay.row_id = claim.row_id
LEFT JOIN patients AS patient ON patient.patient_id = stay.patient_id
LEFT JOIN (FROM raw_enrolment WHERE getvariable('has_extra_columns') AND extra IS NOT NULL) AS enrolled
    ON enrolled.patient_id = stay.patient_id AND enrolled.year = year(stay.admission_date)
LEFT JOIN known_deaths AS death ON death.patient_id = stay.patient_id
LEFT JOIN transfers ON transfers.claim_id = stay.claim_id
LEFT JOIN onward ON onward.claim_id = stay.claim_id
LEFT JOIN hospice_starts ON hospice_starts.claim_id = stay.claim_id
LEFT JOIN (FROM raw_rooms WHERE getvariable('has_rooms')) AS rooms
    ON rooms.patient_id = stay.patient_id AND rooms.claim_id = delivered_id(claim.own_id, stay.patient_id)
LEFT JOIN former_ids ON former_ids.claim_id = stay.claim_id
