-- One row per stay discharged in the mortality year, with every fact that a cohort rule reads.
WITH onward AS (
    SELECT
        episode_claim_id AS claim_id,
        min(surgery) AS surgery,
        bool_or(discharge_status = '20') AS has_death
    FROM transfers
    GROUP BY episode_claim_id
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
    patient.death_date,
    coalesce(stay.discharge_status = '20' OR onward.has_death, false) AS has_died_in_hospital,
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
LEFT JOIN hwm_diagnosis_ccs AS category ON category.ccs = stay.principal_ccs
LEFT JOIN transfers USING (claim_id)
LEFT JOIN onward USING (claim_id)
LEFT JOIN hospice_starts USING (claim_id)
LEFT JOIN enrolment_gaps USING (claim_id)
LEFT JOIN history USING (claim_id)
