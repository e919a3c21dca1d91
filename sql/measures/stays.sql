-- One row per stay discharged in the mortality year, with every fact that a cohort rule reads.
WITH onward AS (
    SELECT
        episode_claim_id AS claim_id,
        min(surgery) AS surgery,
        min(discharge_date) FILTER (is_death(discharge_status)) AS hospital_death_date
    FROM transfers
    GROUP BY episode_claim_id
),

versions AS (
    SELECT patient_id, version_group, claim_id, set_aside FROM claims WHERE version_group IS NOT NULL
),

former_ids AS (
    SELECT
        coalesce(merged.stay_claim_id, standing.claim_id) AS claim_id,
        list_sort(list(DISTINCT former.claim_id)) AS former_claim_ids
    FROM versions AS standing
    JOIN versions AS former USING (patient_id, version_group)
    LEFT JOIN merged_claims AS merged ON merged.claim_id = standing.claim_id
    WHERE standing.set_aside IS NULL AND former.claim_id <> standing.claim_id
    GROUP BY ALL
),

hospice_starts AS (
    SELECT stay.claim_id, min(hospice.start_date) AS hospice_date
    FROM year_stays AS stay
    JOIN hospice USING (patient_id)
    WHERE hospice.end_date IS NULL OR hospice.end_date >= stay.look_back_date
    GROUP BY stay.claim_id
)

SELECT
    stay.* EXCLUDE (age),
    transfers.episode_claim_id,
    coalesce(age_on(patient.birth_date, stay.admission_date), stay.age) AS age,
    death.death_date,
    death.latest_death_date,
    coalesce(death.has_death_month_only, false) AS has_death_month_only,
    death.death_date IS NULL AND (
        is_death(stay.discharge_status)
        OR coalesce(onward.hospital_death_date <= stay.admission_date + 30, false)
        OR (death.patient_id IS NOT NULL AND (death.last_seen_date > stay.admission_date + 30) IS NOT true)
    ) AS has_undated_death,
    is_death(stay.discharge_status) OR onward.hospital_death_date IS NOT NULL AS has_died_in_hospital,
    unsettled_stays.claim_id IS NOT NULL AS is_unsettled,
    former_ids.former_claim_ids,
    enrolment_gaps.claim_id IS NULL AS is_enrolled,
    hospice_starts.hospice_date,
    coalesce(category.is_cancer, false) AS is_cancer,
    category.drop_reason,
    -- Surgery anywhere in a chain of transfers makes the episode surgical; the first hospital's own decides.
    CASE
        WHEN stay.surgery IS NULL AND onward.surgery IS NULL
            THEN coalesce(category.nonsurgical_division, 'nonsurgical_other')
        WHEN category.is_cancer THEN 'surgical_cancer'
        ELSE coalesce(stay.surgery.division, onward.surgery.division)
    END AS division,
    stay.index_groups | coalesce(history.history_groups, 0) AS risk_groups
FROM year_stays AS stay
LEFT JOIN patients AS patient USING (patient_id)
LEFT JOIN known_deaths AS death USING (patient_id)
LEFT JOIN hwm_diagnosis_ccs AS category ON category.ccs = stay.principal_ccs
LEFT JOIN transfers USING (claim_id)
LEFT JOIN onward USING (claim_id)
LEFT JOIN hospice_starts USING (claim_id)
LEFT JOIN enrolment_gaps USING (claim_id)
LEFT JOIN history USING (claim_id)
LEFT JOIN unsettled_stays USING (claim_id)
LEFT JOIN former_ids USING (claim_id)
